"""A scene as boards on pseudo-terminals."""
