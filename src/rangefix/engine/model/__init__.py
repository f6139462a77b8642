"""What a reading should be."""
