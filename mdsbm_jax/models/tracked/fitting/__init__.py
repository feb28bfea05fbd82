"""How the model with changing labels is fitted."""
