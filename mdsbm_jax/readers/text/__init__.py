"""Turns bytes into text: unpacking, decoding, and cutting lines into fields."""
