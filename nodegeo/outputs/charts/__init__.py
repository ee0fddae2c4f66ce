"""Charts. Matplotlib is slow to load, so import these modules only when one is drawn."""
