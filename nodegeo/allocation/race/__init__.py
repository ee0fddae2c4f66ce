"""Stochastic NODE: workers are matched one at a time."""
