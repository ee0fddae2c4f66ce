"""Scenarios: edit the base, run each, and compare. This joins the stages, as `pipeline` does."""
