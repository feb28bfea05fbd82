"""Reads files, tables, graphs and arrays into a `Multiplex`. Nothing here imports JAX."""

from mdsbm_jax.readers.api import read

__all__ = ["read"]
