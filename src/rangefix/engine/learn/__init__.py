"""The calibration and the noise, from the readings themselves."""
