"""Formulas: their grammar, what their names mean, and their values. None ever reaches ``eval``."""
