import numpy as np
import pytest
from scipy import stats

from mdsbm_jax.models.sized.criterion import penalty

N, K = 100, 3
EVEN, SPREAD = np.ones((1, K, K)), np.eye(K)[None] - 1 / K
EACH, LABELS = np.log(9000) / 2, (K - 1) / 2 * np.log(N)


def test_tables_that_all_differ_pay_the_bic():
    found = penalty(N, 1000 * (1 + SPREAD), SPREAD, np.exp(SPREAD))
    assert found == pytest.approx((2 * (K - 1) ** 2 + K**2) * EACH + LABELS)


def test_a_table_that_does_not_differ_is_free_unless_none_does():
    one_table = ((K - 1) ** 2 + 1) * EACH + LABELS
    assert penalty(N, 1000 * EVEN, SPREAD, EVEN) == pytest.approx(one_table)
    assert penalty(N, 1000 * EVEN, 0 * EVEN, EVEN) == pytest.approx(one_table)


def test_a_table_that_hardly_differs_gives_back_its_gain():
    shapes = np.exp(0.06 * SPREAD)
    x = (
        stats.gamma.ppf((np.arange(50_000)[:, None] + 0.5) / 50_000, shapes.ravel())
        / shapes.ravel()
    )
    own = stats.gamma.logpdf(x, shapes.ravel(), scale=1 / shapes.ravel())
    gain = 1000 * (own - stats.expon.logpdf(x)).mean(axis=0).sum()
    extra = penalty(N, 1000 * EVEN, SPREAD, shapes) - penalty(N, 1000 * EVEN, SPREAD, EVEN)
    assert extra == pytest.approx(gain, rel=0.1)


def test_an_empty_layer_costs_nothing():
    edges, weights, shapes = 1000 * EVEN, SPREAD, EVEN
    more = (
        np.vstack([x, y])
        for x, y in zip((edges, weights, shapes), (0 * EVEN, 0 * EVEN, EVEN), strict=True)
    )
    assert penalty(N, *more) == penalty(N, edges, weights, shapes)
