"""Hindsight: each fix from the whole log."""
