"""Thresholds and critical exponents."""
