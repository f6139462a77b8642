"""Radios on serial ports. Each make has a folder, with its protocol and its dialogue."""
