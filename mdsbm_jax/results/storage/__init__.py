"""The saved form of a result, and the checks that are made when it is read."""
