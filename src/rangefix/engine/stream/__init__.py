"""Readings as they come, and the `Localizer` that takes them."""
