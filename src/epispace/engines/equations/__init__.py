"""Deterministic engines that solve ordinary differential equations.

Rate equations, node and pair closures, and the master and Fokker–Planck equations.
"""
