"""OpenStreetMap's extracts, downloads and graphs, read as ways."""
