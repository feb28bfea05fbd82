"""Bytes to text: unpacking, decoding, and cutting lines into fields."""
