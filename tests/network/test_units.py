"""Tables of periods by nodes that store only their units, against whole ones made by pandas."""

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax.network.units import Units


@pytest.mark.parametrize("reach", ["present", "lifetime", "always"])
def test_a_table_is_indexed_as_the_whole_array_is(reach):
    rng = np.random.default_rng(0)
    present = rng.random((7, 30)) < 0.25
    present[:, 4] = present[3] = False
    values = rng.random(present.shape)
    frame = pd.DataFrame(values).where(present)
    filled = {"lifetime": frame.ffill(limit_area="inside"), "always": frame.ffill().bfill()}
    whole = filled.get(reach, frame).fillna(-1).to_numpy()
    table = Units(present.shape, np.flatnonzero(present)).table(values[present], -1, reach)
    np.testing.assert_array_equal(table, whole)
    for key in (-1, np.s_[2:4], np.s_[:, [5, 4, 0]], ([6, 0, 3], [29, 4, 1]), np.s_[1, :9], (5, 2)):
        np.testing.assert_array_equal(table[key], whole[key])
