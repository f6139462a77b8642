"""Each format that holds a table, read as a `Grid` of text cells."""
