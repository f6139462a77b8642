"""The streaming engine. Private: import from `rangefix` instead."""
