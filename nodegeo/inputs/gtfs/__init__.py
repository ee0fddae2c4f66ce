"""Timetables from GTFS feeds, as agencies publish them."""
