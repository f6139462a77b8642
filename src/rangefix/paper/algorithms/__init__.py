"""The paper's algorithms, and those that it compares with."""
