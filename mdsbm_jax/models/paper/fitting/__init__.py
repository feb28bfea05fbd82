"""The paper's model as the drivers see it, with its two objectives."""
