"""A progress bar on standard error, where that is a terminal."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

Report = Callable[[Sequence[int]], None]  # is told the K of each batch of work


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Report]:
    if not (wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        yield lambda ks: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=None)  # the number of rounds is not known beforehand

        def report(ks: Sequence[int]) -> None:
            span = f"{ks[0]} to {ks[-1]}" if len(ks) > 1 else str(ks[0])
            bar.update(task, description=f"Fitting K = {span}")

        yield report
