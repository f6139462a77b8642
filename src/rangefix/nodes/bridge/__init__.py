"""Readings from radios on serial ports."""
