"""Steady states, their stability, and the spatial patterns that grow from unstable ones."""
