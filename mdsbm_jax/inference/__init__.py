"""The Python drivers that all models share: the iteration, the search and cross-validation."""
