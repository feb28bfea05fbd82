"""`Step`, the unit of work that a model hands to the runtime, and the memory that it needs."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

Held: TypeAlias = Any
"""An array in a step's named tuples: NumPy's on the host, and JAX's inside the step."""


class Needs(NamedTuple):
    """The work and memory of a step, from which the runtime chooses the size of its batches.

    The numbers depend only on the shapes of the arrays, so they are known before the step runs.

    Attributes:
        elements: the array elements in a typical operation of one run. The fewer there are, the
            more a step gains from batching.
        run_bytes: the temporary memory of each run in a batch.
        fixed_bytes: the temporary memory that all the runs of a batch share.
        batches: false for a step that is only ever given one run.
        window: how many nodes the step would like to score at once, each of which takes
            `run_bytes`. None if the step has no such setting.
        kept_bytes: the memory of a result's resident arrays.
    """

    elements: int
    run_bytes: int
    fixed_bytes: int
    batches: bool = True
    window: int | None = None
    kept_bytes: int = 0


class Step(NamedTuple):
    """A pure function of the network and one run, which the runtime compiles and batches.

    Attributes:
        function: called as `function(data, run, shared, **settings)`, and with `window=` if `needs`
            asks for one. `run` belongs to one start at one K, and is batched by `vmap`. `shared` is
            the same for the whole batch. Both of them, and the result, are named tuples in which no
            array has two axes of nodes.
        needs: the step's work and memory.
        settings: keyword arguments that are fixed when the step is compiled.
        favours_running: whether to compile with all optimisations. Without them, compiling takes
            half the time and matrix products run as fast, but scatters and special functions that
            are computed in place run more slowly. It makes no difference on a GPU.
        resident: the fields of `run` and of the result, at any depth, that stay on the device
            between calls. The driver fetches one with `jax.device_get` when it needs it.
        on_one_core: whether a CPU keeps each batch to one core. A step that loops over many short
            operations loses more by handing them between threads than it gains.

    Compiled code is kept on disk if `function` is at the top level of a module in `kernels`, and
    the settings and the data's static fields are plain values.
    """

    function: Callable[..., Any]
    needs: Needs
    settings: tuple[tuple[str, Hashable], ...] = ()
    favours_running: bool = False
    resident: tuple[str, ...] = ()
    on_one_core: bool = False


def rounded_up(number: float, steps: float = 1) -> int:
    """Round a length up to a grid that has `steps` values in each doubling.

    Arrays are padded to such lengths, so that code compiled for one network serves others.

    >>> rounded_up(100), rounded_up(130), rounded_up(130, 4)
    (128, 256, 160)
    """
    unit = max(1, int(2 ** math.ceil(math.log2(max(number, 1))) / (2 * steps)))
    return unit * math.ceil(max(number, 1) / unit)
