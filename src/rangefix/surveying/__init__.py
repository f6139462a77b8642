"""Placing anchors from ranges: to a target on a known track, or to each other."""
