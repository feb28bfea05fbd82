"""Cross-validation: hide pairs by folds, fit the rest, and compare the predictions."""
