"""A log or a bag, played back."""
