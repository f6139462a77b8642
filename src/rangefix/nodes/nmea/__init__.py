"""Fixes in, NMEA 0183 out."""
