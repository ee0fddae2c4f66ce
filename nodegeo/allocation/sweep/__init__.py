"""Deterministic NODE: the cheapest OD pairs are filled first."""
