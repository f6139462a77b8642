"""Tasissa and Dargie's method and its baselines. Private: import from `rangefix` instead."""
