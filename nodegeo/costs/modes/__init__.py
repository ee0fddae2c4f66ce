"""Several modes in one run: their supply, their combined cost, and the split among them."""
