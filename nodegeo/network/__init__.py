"""OpenStreetMap data to streets with costs, and zones snapped to them."""
