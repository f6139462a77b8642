"""Anchor placement and its assessment."""
