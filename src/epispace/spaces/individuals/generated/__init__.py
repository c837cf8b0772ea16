"""Individuals who are made up from a seed: a town, gregarious contacts and random networks."""
