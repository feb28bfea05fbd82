"""What is computed from a fit of any model: shares, predictions, scores and diagnostics."""
