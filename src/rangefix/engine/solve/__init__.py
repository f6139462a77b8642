"""Positions from readings."""
