"""Spaces in which each person is known: networks, lattices, contact logs and visits.

With the reading of their tables, and the graphs that follow from them.
"""
