"""The multiplex Dirichlet stochastic block model, as the paper defines it."""
