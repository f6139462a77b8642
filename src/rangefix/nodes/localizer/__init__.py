"""Readings in, fixes out."""
