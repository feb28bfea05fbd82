import numpy as np

from mdsbm_jax.inference.state import one_hot
from mdsbm_jax.kernels.paper.starts import Field
from mdsbm_jax.models.paper.fitting.mean_field import prune
from tests.checks import same_partition


def test_each_side_merges_its_own_clusters_that_have_the_same_blocks():
    rng, rows, columns = np.random.default_rng(0), [0, 1, 0, 2, 1], [0, 1, 2, 2, 2]
    blocks = rng.uniform(0.1, 0.9, (2, 2, 3, 3))[:, :, rows][..., columns]
    receivers, senders = (rng.permutation(np.arange(60) % 5) for _ in range(2))
    found = prune(Field(one_hot(receivers, 5), one_hot(senders, 5), *blocks, 0, 0), 3, False)
    labels, own = found.receiving.argmax(axis=0), found.sending.argmax(axis=0)
    assert same_partition(labels, np.take(columns, receivers)) and labels.max() == 2
    assert same_partition(own, np.take(rows, senders))
    np.testing.assert_allclose(
        found.concentration[:, own][..., labels], blocks[0][:, senders][..., receivers]
    )
