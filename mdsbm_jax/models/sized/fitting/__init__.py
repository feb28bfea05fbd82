"""The size-corrected model as the drivers see it."""
