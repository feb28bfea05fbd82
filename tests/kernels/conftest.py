import jax
import pytest


@pytest.fixture(autouse=True)
def strict_float64(quick_compiling):
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield
