"""The race without the noise: its limit as the population grows."""
