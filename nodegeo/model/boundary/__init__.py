"""Commuters who cross the boundary: from their flows to a few coarse zones outside the area."""
