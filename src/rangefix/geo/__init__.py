"""Latitude and longitude."""
