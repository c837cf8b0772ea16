"""Travelling fronts: measured, predicted, and observed."""
