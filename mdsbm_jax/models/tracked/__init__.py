"""The size-corrected model with labels that change from period to period."""
