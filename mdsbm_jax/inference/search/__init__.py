"""The search for the best partition: starts, relax, polish, move."""
