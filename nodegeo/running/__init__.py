"""From settings to an allocation: read the city, pose its problem, and run the method."""
