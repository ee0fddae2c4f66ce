"""Figures drawn from a finished allocation."""
