"""A scenario's changes to the streets."""
