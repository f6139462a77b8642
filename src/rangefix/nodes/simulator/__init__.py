"""A scene's readings, as they happen."""
