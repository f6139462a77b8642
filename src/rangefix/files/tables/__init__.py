"""Any table that people save, as rows of cells."""
