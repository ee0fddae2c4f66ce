"""LODES and TIGER, from disk or from the Census Bureau, to zones and flows."""
