"""Any layer of lines, read as ways with OSM's tags."""
