"""Trips laid on the links of a graph. Arrays only: no files, geometry or configuration."""
