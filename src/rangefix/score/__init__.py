"""Fixes against the truth."""
