"""Sander & Topaz (2010)."""

from epispace.papers.sander.pulses import reproduce

__all__ = ["reproduce"]
