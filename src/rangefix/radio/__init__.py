"""Path loss, calibration and wire formats. Private: import from `rangefix` instead."""
