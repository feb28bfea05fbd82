"""The options that decide a result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, cast

from mdsbm_jax.errors import InputError, require_choice
from mdsbm_jax.results.model import FOLDERS, Model, model_for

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
    covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.size_corrected not in tuple(FOLDERS):
            raise InputError(f"size_corrected is {self.size_corrected!r}. Give True or False.")
        object.__setattr__(self, "covariates", covariate_names(self.covariates))
        if self.covariates:
            object.__setattr__(self, "size_corrected", True)
        model = model_for(bool(self.size_corrected))
        if self.objective is None:
            object.__setattr__(self, "objective", model.fixed.get("objective", OBJECTIVES)[0])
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
        _require_fixed(model, vars(self))


def criterion_for(options: Options, criterion: str | None) -> str:
    """The checked criterion, or by default the objective's own."""
    if criterion is None:
        return "bic" if options.objective == "hybrid" else "icl"
    require_choice("criterion", criterion, CRITERIA)
    _require_fixed(model_for(options.size_corrected), {**vars(options), "criterion": criterion})
    return criterion


def options_by_model(
    size_corrected: bool | None, given: Mapping[str, Any]
) -> dict[tuple[bool, bool], dict[str, Any]]:
    """The checked arguments of `select` for each model that a cross-validation compares.

    A model's key says whether it is size-corrected, and whether it has covariates.
    """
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
    names = covariate_names(given.get("covariates"))
    given = {name: x for name, x in given.items() if name != "covariates"}
    models = [{**given, "size_corrected": size_corrected}]
    if names and size_corrected is False:
        raise InputError(
            "Only the size-corrected model takes covariates. Leave them out, or leave out "
            "--no-size-corrected (size_corrected=False in Python)."
        )
    if names:
        models = [{**given, "size_corrected": True, **x} for x in ({}, {"covariates": names})]
    elif size_corrected is None:  # each takes those of the options that it has a use for
        models = [
            {name: x for name, x in given.items() if name not in model_for(key).fixed}
            | {"size_corrected": key}
            for key in FOLDERS
        ]
    checked = Options.__annotations__.keys() - {"dtype"}  # which `select` takes in other forms too
    found = (Options(**{name: x[name] for name in checked & x.keys()}) for x in models)
    return {(x.size_corrected, bool(x.covariates)): y for x, y in zip(found, models, strict=True)}


def _require_fixed(model: Model, given: Mapping[str, Any]) -> None:
    """Refuse any other value for an option of which the model has only one."""
    for name, (only, reason) in model.fixed.items():
        if given.get(name, only) != only:
            chosen_by = f"--{model.name} (size_corrected=True in Python)"
            raise InputError(
                f"The {model.name} model does not take {name} {given[name]!r}: {reason}. Leave "
                f"that out, or leave out {'the covariates' if given['covariates'] else chosen_by}."
            )


def covariate_names(given: object) -> tuple[str, ...]:
    """The option `covariates` as a tuple. It may be given as None, one name or several."""
    if given is None or isinstance(given, str):
        return () if given is None else (given,)
    names = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]
    )
    if hasattr(given, "columns") or not all(isinstance(name, str) for name in names):
        raise InputError(
            "covariates takes names, such as ['distance', 'language:same']. Give their values to "
            "`read`, as node_table= or pair_table=."
        )
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The covariate {name!r} is given twice. Give each once.")
    return tuple(map(str, names))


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
