"""Zones, with their workers and jobs."""
