"""Traffic on the streets: their capacity, where trips start and end, and the congested costs."""
