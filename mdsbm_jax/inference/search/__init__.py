"""The search for the best partition: independent starts, their consensus, and moves from it."""
