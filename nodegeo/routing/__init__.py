"""Least costs over a graph. Arrays only: no files, geometry or configuration."""
