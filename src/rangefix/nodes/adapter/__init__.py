"""Other people's range messages in, ours out."""
