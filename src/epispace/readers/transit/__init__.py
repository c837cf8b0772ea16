"""Timetables of public transport, from GTFS."""
