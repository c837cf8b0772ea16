"""Incidence and Rt over time, from the counts and flows of a result."""
