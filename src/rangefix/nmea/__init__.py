"""Fixes as NMEA 0183, and where the sentences go."""
