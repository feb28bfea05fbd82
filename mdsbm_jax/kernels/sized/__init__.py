"""The size-corrected model, on edge lists."""
