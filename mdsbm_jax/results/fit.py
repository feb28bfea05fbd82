"""`Fit`: the model fitted at one number of clusters."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.arrays import frozen
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.results.analysis import outliers, shares, tree
from mdsbm_jax.results.estimates import Estimates, layer_index, model_of
from mdsbm_jax.results.rounding import with_fewer_digits
from mdsbm_jax.results.storage.writing import write_result
from mdsbm_jax.results.tables import coefficients, frames, graphs, profiles, summary

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates):
    """A fitted model, as returned by `fit` and `load`. Printing it gives a summary.

    Clusters count from 0, largest first, unless the fit started from given labels. Row k of
    `connectivity` and `concentration` describes the senders with label k. Below, n is the number
    of nodes, S of layers and K of clusters.

    Attributes:
        nodes: the names of the nodes.
        layers: the names of the layers. With `direction="both"`, each is there twice.
        labels: (n,), each node's cluster.
        responsibilities: (n, K), each node's probability of being in each cluster. In the paper's
            model it is given all the other labels. The size-corrected model averages it over
            independent runs, and allows for the design effect. A table of over 500,000 is rounded
            to four decimals.
        repeatability: (K,), the share of each cluster's members that the average independent run
            puts in it too. None if there was only one run.
        design_effect: how many times over the network repeats its evidence, as when ties are
            returned or last from layer to layer. It is 1 for independent cells. None for the
            paper's model, whose criteria and probabilities do not use it.
        agreement: the share of the nodes whose label is also their most probable cluster.
        proportions: (K,), the paper's theta, the chance that a node is in each cluster.
        connectivity: (S, K, K), the paper's P, the chance of an edge from one cluster to another.
            For the size-corrected model it is a block's edges over its known pairs.
        concentration: (S, K, K), the paper's A, the Dirichlet concentration of such an edge.
        size_explained: the share of the variance in log(1 + a node's edges) that the clusters
            explain. Near 1, they are tiers of size.
        n_clusters: the number of clusters that was asked for.
        n_occupied: the number of them that hold a node.
        log_likelihood: the objective that was maximised, which is one of the next two.
        hybrid_log_likelihood: the paper's hybrid log-likelihood. None if size-corrected.
        complete_log_likelihood: the joint log-likelihood of the data and the labels. For the
            size-corrected model it is a variational lower bound.
        bic: the penalised hybrid log-likelihood, where higher is better. None if size-corrected.
        icl: the penalised complete log-likelihood, where higher is better.
        trace: the objective at the start of the winning run, and after each of its iterations.
        n_iter: the number of those iterations.
        converged: whether that run converged within `max_iter` iterations.
        n_starts: the number of independent starts that were compared.
        n_best: how many of them reached the best value by themselves. It is 0 where the search
            improved on them all.
        search_spread: by how much the criterion at this K varies between repeats of the search.
            None where that is not known.
        at_bound: how many concentrations stopped at a bound.
        warnings: sentences on anything that changes how the fit should be read.
        options: the options and the seed. `fit(net, k, **dataclasses.asdict(options))` repeats it.
        device: where the fit ran.
        version: the version of the package that made it.
    """

    def node_shares(self, layer: int | str | None = None, *, sparse: bool = False) -> Any:
        """W: the share that each node is expected to send to each other, given its edges.

        Returns (S, n, n), or (n, n) for one layer given by name or position. With `sparse`, each
        layer is a SciPy `csr_array`, and all of them are a list.
        """
        layers = list(range(len(self.layers))) if layer is None else [layer_index(self, layer)]
        found: Any = (shares.sparse_node_shares if sparse else shares.node_shares)(self, layers)
        return found if layer is None else found[0]

    def cluster_shares(self) -> NDArray[np.float64]:
        """V, (S, K, K): the share that each cluster is expected to send to each cluster.

        For the size-corrected model, the mean share that its members really send.
        """
        return model_of(self).block_values(self)["share"].copy()

    @cached_property
    def linkage(self) -> NDArray[np.float64]:
        """A tree over the clusters, as the (K - 1, 4) linkage matrix of `scipy.cluster.hierarchy`.

        Each row merges the two branches whose merge loses least of the complete log-likelihood.
        It holds their numbers, the estimated loss of all the merges so far, and the number of
        clusters in the new branch. Branches below K are the clusters, and row i makes branch
        K + i. Empty clusters are merged first. The tree is computed when it is first asked for.
        """
        return frozen(tree.agglomerate(self))

    def coarser(self, k: int) -> NDArray[np.int64]:
        """The (n,) labels of the tree cut into k groups, each of which is made of whole clusters.

        Groups count from 0, largest first. From k = `n_occupied` to `n_clusters`, the labels are
        the fit's own. Nothing is fitted again.
        """
        if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= k <= self.n_clusters:
            raise InputError(
                f"k is {k!r}, and this fit has {count(self.n_clusters, 'cluster')}. Give a whole "
                f"number from 1 to {self.n_clusters}, or fit again for more clusters."
            )
        sizes = np.bincount(self.labels, minlength=self.n_clusters)
        return tree.cut(self.linkage, sizes, k)[self.labels]

    def to_frame(self) -> "pd.DataFrame":
        """One row a node: `node`, `cluster`, then `probability_0`, `probability_1`, ..."""
        return frames.membership(self.nodes, self.labels, self.responsibilities)

    def blocks_frame(self) -> "pd.DataFrame":
        """One row for each layer and pair of clusters, with its P, A and V.

        The size-corrected model adds `lift`, how many times more is sent than sizes and any
        covariates alone would give, and its own terms, `rate` and `block_weight`.
        """
        return frames.of_blocks(self)

    def sizes_frame(self) -> "pd.DataFrame":
        """One row for each node and layer of a size-corrected fit, where 1 is a typical node.

        `sending` and `receiving` are how readily the node makes and gets ties, and `pull` is how
        much a tie to it carries.
        """
        return frames.of_sizes(self)

    def profile_frame(self) -> "pd.DataFrame":
        """How the columns of the node table differ between the clusters.

        A numeric column has a row for each cluster, whose `value` is its median. Any other has a
        row for each `category` in a cluster, commonest first, whose `value` is its share of the
        members. `overall` is the same for all nodes, and `explained` is the part of the column's
        variation that the clusters explain. Coordinates, names and identifiers are left out.
        """
        return profiles.to_frame(self)

    def coefficients_frame(self) -> "pd.DataFrame":
        """One row for each `layer`, `part` and `covariate`, with `estimate`, `error` and `note`.

        The part is "ties" or "weights". A covariate that is higher by 1 multiplies the rate of
        ties, or the mean weight of a tie, by the exponential of the estimate. Distances are in
        logs. The standard error is given the clusters, and allows for dependence between pairs that
        share a node. The estimate is infinite where the covariate separates ties from absent pairs,
        and NaN where the data cannot tell. The error is then NaN, and the note says why.
        """
        return coefficients.as_frame(self)

    def predict(self, pairs: Any) -> "pd.DataFrame":
        """The `probability` of an edge on each pair, and its expected `share` if there is one.

        `pairs` is a data frame with the columns `source`, `target` and `layer`, or a list of such
        tuples, by name. A network of one layer needs no `layer`. The share is beside the sender's
        other known edges, or with `direction="in"` the receiver's. Both are NaN for a pair that
        lacks one of the fit's covariates.
        """
        from mdsbm_jax.results.analysis.prediction import predict

        return predict(self, pairs)

    def assign(self, network: Multiplex) -> "pd.DataFrame":
        """Like `to_frame`, for the nodes of a larger network that this fit has not seen.

        Each is placed by its edges to and from the fit's nodes, without fitting again. Nodes and
        layers are matched by name. If the fit has covariates, read the network with their tables.
        """
        from mdsbm_jax.results.analysis.assignment import assign

        names, chances = assign(self, network)
        return frames.membership(names, chances.argmax(axis=1), chances)

    def annotate(self, graph: Any) -> Any:
        """Set the attribute `cluster` on a networkx or igraph graph's own nodes, and return it.

        Nodes of any type, such as integers or tuples, are matched by the names that `read` gives
        them. A node that was not fitted is left with no cluster.
        """
        graphs.annotate(self.nodes, self.labels, graph)
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, atomically. `load` reads it back exactly."""
        write_result([self], None, path)

    def __repr__(self) -> str:
        return summary.of_fit(self)


def new_fit(observed: Observed, **values: Any) -> Fit:
    """A `Fit` of the observed network, which is enough to compare it with others."""
    return Fit(_observed=observed, **with_fewer_digits(values))


def reported(fit: Fit) -> Fit:
    """A new fit as its user gets it, with its coefficients' errors and its warnings."""
    if fit.options.covariates and (estimate := model_of(fit).coefficients):
        fit = replace(fit, _coefficients=estimate(fit, True))
    found = *outliers.warnings(fit), *coefficients.warnings(fit), *model_of(fit).warnings(fit)
    return replace(fit, warnings=(*fit.warnings, *found))
