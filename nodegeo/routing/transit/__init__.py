"""Journeys by timetable: patterns of trips, range-RAPTOR over them, and the walk at the end."""
