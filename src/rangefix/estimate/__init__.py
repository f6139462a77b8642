"""Positions and verdicts from one reading a link. Private: import from `rangefix` instead."""
