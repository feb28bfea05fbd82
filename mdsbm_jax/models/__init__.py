"""One folder for each model, which holds all that is particular to it apart from its kernels."""
