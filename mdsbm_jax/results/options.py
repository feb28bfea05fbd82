"""The options that decide a result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, cast

from mdsbm_jax.errors import InputError, require_choice

OBJECTIVES = ("hybrid", "complete")
INITS = ("search", "random")
DIRECTIONS = ("out", "in", "both")
DTYPES = ("float64", "float32")
SOLVERS = ("newton", "lbfgs")
SHARDS = ("auto", "runs", "rows")
CRITERIA = ("bic", "icl")


@dataclass(frozen=True)
class Options:
    """Checked keyword arguments of `fit`: `fit(net, k, **dataclasses.asdict(options))` reruns it.

    Where and in how much memory a fit runs does not change it, so those arguments are not here.
    """

    objective: str = cast(str, None)  # None becomes the model's own: "hybrid", or "complete"
    init: str | tuple[int, ...] = "search"
    n_init: int | None = None
    seed: int = 0
    tol: float = 1e-4
    max_iter: int = 100
    direction: str = "out"
    fill_zeros: float | None = None
    dtype: str = "float64"
    solver: str = "newton"
    size_corrected: bool = False

    def __post_init__(self) -> None:
        if self.size_corrected not in (True, False):
            raise InputError(f"size_corrected is {self.size_corrected!r}. Give True or False.")
        if self.objective is None:
            object.__setattr__(self, "objective", "complete" if self.size_corrected else "hybrid")
        require_choice("objective", self.objective, OBJECTIVES)
        require_choice("direction", self.direction, DIRECTIONS)
        require_choice("dtype", self.dtype, DTYPES)
        require_choice("solver", self.solver, SOLVERS)
        if not isinstance(self.init, tuple):
            require_choice("init", self.init, INITS)
        plain = {
            "size_corrected": bool(self.size_corrected),
            "seed": whole_number("seed", self.seed, 0),
            "max_iter": whole_number("max_iter", self.max_iter, 0),
            "tol": _real_number("tol", self.tol, allow_zero=True),
        }
        if self.n_init is not None:
            plain["n_init"] = whole_number("n_init", self.n_init, 1)
        if self.fill_zeros is not None:
            plain["fill_zeros"] = _real_number("fill_zeros", self.fill_zeros, allow_zero=False)
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.size_corrected:
            if self.objective == "hybrid":
                raise _not_for_sizes("objective 'hybrid'", "it has one objective, the joint one")
            if self.fill_zeros is not None:
                raise _not_for_sizes("fill_zeros", "it learns sizes from which pairs have an edge")
            if self.solver != "newton":
                raise _not_for_sizes(f"solver {self.solver!r}", "its concentrations need no other")


def criterion_for(options: Options, criterion: str | None) -> str:
    """The checked criterion, or by default the objective's own."""
    if criterion is None:
        return "bic" if options.objective == "hybrid" else "icl"
    require_choice("criterion", criterion, CRITERIA)
    if criterion == "bic" and options.size_corrected:
        raise _not_for_sizes("criterion 'bic'", "its criterion is the ICL")
    return criterion


def options_by_model(
    size_corrected: bool | None, given: Mapping[str, Any]
) -> dict[bool, dict[str, Any]]:
    """The checked arguments of `select` for each model that a cross-validation compares."""
    refusals = {
        "fill_zeros": "it scores which pairs have an edge",
        "criterion": "it chooses by the score of hidden pairs",
    }
    for name, reason in refusals.items():
        if given.get(name) is not None:
            raise InputError(f"Cross-validation does not take {name}: {reason}. Leave it out.")
    if not isinstance(given.get("init", ""), str):
        raise InputError(
            "Cross-validation does not take labels as init: they may rest on the hidden pairs. "
            "Give 'search' or 'random'."
        )
    if size_corrected is None:
        shared = {name: x for name, x in given.items() if name not in ("objective", "solver")}
        models = [{**given, "size_corrected": False}, {**shared, "size_corrected": True}]
    else:
        models = [{**given, "size_corrected": size_corrected}]
    checked = Options.__annotations__.keys() - {"dtype"}  # which `select` takes in other forms too
    return {
        Options(**{name: model[name] for name in checked & model.keys()}).size_corrected: model
        for model in models
    }


def _not_for_sizes(option: str, reason: str) -> InputError:
    return InputError(
        f"The size-corrected model does not take {option}: {reason}. Leave that out, or leave "
        "out --size-corrected (size_corrected=True in Python)."
    )


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an int, refused unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def _real_number(name: str, value: object, allow_zero: bool) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (allow_zero and number == 0)):
        wanted = "that is not negative" if allow_zero else "above 0"
        raise InputError(f"{name} is {value!r}. Give a finite number {wanted}, such as 0.001.")
    return number
