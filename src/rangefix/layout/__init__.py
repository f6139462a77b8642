"""Anchor placement and its assessment. Private: import from `rangefix` instead."""
