"""Times as loggers, GPS receivers and spreadsheets write them."""
