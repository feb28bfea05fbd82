"""The size-corrected model with a Markov chain on its labels, as pure JAX functions."""
