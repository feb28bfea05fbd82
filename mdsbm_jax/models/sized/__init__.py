"""The size-corrected model, which adds terms for how large each node is."""
