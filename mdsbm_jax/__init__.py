"""Cluster the nodes of weighted multilayer networks by where they send their shares.

Names are loaded on first use, so importing the package imports neither JAX nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdsbm_jax._version import __version__
from mdsbm_jax.runtime import source as _source  # noqa: F401, which must run before kernels load

if TYPE_CHECKING:
    from mdsbm_jax import datasets, kernels, plots, report
    from mdsbm_jax.datasets.simulation import simulate
    from mdsbm_jax.errors import InputError, MdsbmWarning
    from mdsbm_jax.inference.api import fit, select
    from mdsbm_jax.inference.tracking import track
    from mdsbm_jax.inference.validation.driver import cross_validate
    from mdsbm_jax.network.multiplex import Multiplex, from_rows
    from mdsbm_jax.readers import read
    from mdsbm_jax.results.fit import Fit
    from mdsbm_jax.results.history import History
    from mdsbm_jax.results.selection import Selection
    from mdsbm_jax.results.validation import Validation
    from mdsbm_jax.results.views import load

__all__ = [
    "Fit",
    "History",
    "InputError",
    "MdsbmWarning",
    "Multiplex",
    "Selection",
    "Validation",
    "__version__",
    "cross_validate",
    "datasets",
    "fit",
    "from_rows",
    "kernels",
    "load",
    "plots",
    "read",
    "report",
    "select",
    "simulate",
    "track",
]

_HOMES = {
    "Fit": "results.fit",
    "History": "results.history",
    "InputError": "errors",
    "MdsbmWarning": "errors",
    "Multiplex": "network.multiplex",
    "Selection": "results.selection",
    "Validation": "results.validation",
    "cross_validate": "inference.validation.driver",
    "fit": "inference.api",
    "from_rows": "network.multiplex",
    "load": "results.views",
    "read": "readers",
    "select": "inference.api",
    "simulate": "datasets.simulation",
    "track": "inference.tracking",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
