"""Scoring and plots. Private: import from `rangefix` instead."""
