"""Counts, event by event: well mixed, or in patches."""
