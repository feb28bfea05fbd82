"""A step: a pure function of the network and one run, with what it needs in order to run."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

Held: TypeAlias = Any
"""An array in a step's named tuples: NumPy's on the host, and JAX's inside the step."""


class Needs(NamedTuple):
    """It follows from shapes, never from the data."""

    elements: int  # in one run's typical operation; small operations gain from a batch
    run_bytes: int  # of temporaries, for each run in a batch
    fixed_bytes: int  # of temporaries that a batch shares
    batches: bool = True  # false for a step that is only ever given one run
    window: int | None = None  # copies of `run_bytes` that it can put to use


class Step(NamedTuple):
    """`function(data, run, shared, **settings)`, and `window=` too if it needs one.

    `run` belongs to one restart at one K and is batched by `vmap`; `shared` is the same for the
    whole batch. They and the result are named tuples, with no array that has two axes of nodes.

    Compiled code is kept on disk if `function` is at the top level of a module in `kernels`, and
    the settings and the data's static fields are plain values. It is compiled the quick way unless
    it `favours_running`. That way takes half the time and runs matrix products as fast, but not
    scatters, nor special functions that are computed in place. Both ways are the same on a GPU.
    """

    function: Callable[..., Any]
    needs: Needs
    settings: tuple[tuple[str, Hashable], ...] = ()  # fixed at compile time
    favours_running: bool = False


def rounded_up(number: float, steps: float = 1) -> int:
    """The next of `steps` lengths in each doubling. Arrays are padded to such lengths, so that
    code compiled for one network serves others.

    >>> rounded_up(100), rounded_up(130), rounded_up(130, 4)
    (128, 256, 160)
    """
    unit = max(1, int(2 ** math.ceil(math.log2(max(number, 1))) / (2 * steps)))
    return unit * math.ceil(max(number, 1) / unit)
