"""The penalties of the BIC and the ICL. Higher is better for both."""

import math


def bic_penalty(n_nodes: int, n_layers: int, n_clusters: int, has_absences: bool) -> float:
    """K^2 S log(S n (n - 1)), halved for the original DirSBM, which has no P."""
    matrices = 2 if has_absences else 1
    return matrices * n_clusters**2 * n_layers / 2 * math.log(n_layers * n_nodes * (n_nodes - 1))


def icl_penalty(n_nodes: int, n_layers: int, n_clusters: int, has_absences: bool) -> float:
    """The BIC's penalty plus (K - 1) / 2 log n for the proportions."""
    proportions = (n_clusters - 1) / 2 * math.log(n_nodes)
    return bic_penalty(n_nodes, n_layers, n_clusters, has_absences) + proportions
