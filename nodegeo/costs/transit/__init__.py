"""Costs by transit: walks on the streets, and rides by the timetable."""
