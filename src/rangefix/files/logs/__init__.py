"""Tables of readings: their columns, and their order in time."""
