"""Picks the engine, and spreads its runs over threads or a cluster."""
