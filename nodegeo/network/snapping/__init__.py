"""Connectors: where each zone joins the streets."""
