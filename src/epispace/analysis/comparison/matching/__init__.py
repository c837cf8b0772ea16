"""Refits one parameter at each cheaper level, so that a quantity equals the finest level's."""
