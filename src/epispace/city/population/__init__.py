"""Households and people that match a census."""
