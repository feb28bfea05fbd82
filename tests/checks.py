"""Assertions about fits that several test files make, and ways to make a run fail."""

import dataclasses
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import pytest

from mdsbm_jax.network.pairs import Pairs

ARRAYS = ("responsibilities", "proportions", "connectivity", "concentration")


def assert_same(one, other):
    """Every field, so that one added to a result and not to the format fails here."""
    assert type(one) is type(other)
    if dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, dict):
        assert one.keys() == other.keys()
        for name in one:
            assert_same(one[name], other[name])
    elif isinstance(one, Pairs):
        assert np.array_equal(one, other)
    elif isinstance(one, np.ndarray):
        assert (one.dtype, one.shape, one.tobytes()) == (other.dtype, other.shape, other.tobytes())
        assert not other.flags.writeable
    else:
        assert one == other


def same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def assert_same_fit(first, second):
    np.testing.assert_array_equal(first.labels, second.labels)
    assert first.log_likelihood == pytest.approx(second.log_likelihood, rel=1e-9)
    assert (first.n_iter, first.n_starts) == (second.n_iter, second.n_starts)
    for name in ARRAYS:
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), 1e-6, 1e-9)


def assert_finite(fit):
    values = [getattr(fit, name) for name in (*ARRAYS, "log_likelihood", "bic", "icl")]
    assert all(np.isfinite(x).all() for x in [*values, fit.node_shares(), fit.cluster_shares()])
    np.testing.assert_allclose(fit.responsibilities.sum(axis=1), 1)


@contextmanager
def disk_full_after(n_bytes):
    """Writing past this size of any file fails, as it does on a full disk."""
    resource = pytest.importorskip("resource", reason="needs a limit on the size of files")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def killed_after(n_steps=None, by=None):
    """Lists the steps that a fit computes, and ends the block when it asks for one too many.

    Or else that step raises the exception `by`.
    """
    from mdsbm_jax.runtime.runner import Runner

    computed, original = [], Runner._map

    class Killed(Exception):
        pass

    def counted(self, step, *arguments):
        if len(computed) == n_steps:
            raise by or Killed
        computed.append(step.function.__name__)
        return original(self, step, *arguments)

    with mock.patch.object(Runner, "_map", counted), suppress(Killed):
        yield computed
