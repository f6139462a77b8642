"""The monitor node: a live map in the browser."""
