"""The report of a `History`, which follows clusters through time."""
