"""What to call each zone, and which district it lies in where the user has not said."""
