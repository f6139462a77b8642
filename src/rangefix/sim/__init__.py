"""Simulated scenes. Private: import from `rangefix` instead."""
