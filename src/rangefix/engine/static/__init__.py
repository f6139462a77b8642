"""Targets that do not move, from all of their readings."""
