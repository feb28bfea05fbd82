"""Where the report and the result folder go, and in what order their files are written."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.files import atomic_write
from mdsbm_jax.results.export import write_csv
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.saving import RESULT_NAME
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.views import as_selection

REPORT_NAME = "report.html"
_NAMES = (RESULT_NAME, "clusters.csv", "selection.csv", "blocks.csv", "sizes.csv", REPORT_NAME)


def write_report(result: Fit | Selection, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page about a result, atomically."""
    from mdsbm_jax.report.page import render

    if Path(path).is_dir():
        raise InputError(
            f"{os.fspath(path)} is a folder. Give a file name, such as {Path(path, REPORT_NAME)}."
        )
    with atomic_write(path) as handle:
        handle.write(render(result).encode("utf-8", errors="backslashreplace"))


def write_folder(
    result: Fit | Selection,
    directory: str | os.PathLike[str],
    *,
    report: bool = True,
    force: bool = False,
) -> list[Path]:
    """Write the saved result, its CSV tables and the report to a folder, and list them.

    The saved result goes first, so that it survives a failure in any later step. Earlier results
    in the folder are refused unless `force` is true; other files are left alone.
    """
    selection = as_selection(result)
    check_folder(Path(directory), force)
    Path(directory).mkdir(parents=True, exist_ok=True)
    paths = [Path(directory, name) for name in _NAMES]
    saved, clusters, criteria, blocks, sizes, page = paths
    result.save(saved)
    for stale in paths[1:]:
        with suppress(PermissionError):  # open in Excel: writing it will say so
            stale.unlink(missing_ok=True)
    write_csv(selection.best.to_frame(), clusters)
    write_csv(selection.table, criteria)
    write_csv(selection.best.blocks_frame(), blocks)
    if selection.best.options.size_corrected:
        write_csv(selection.best.sizes_frame(), sizes)
    else:
        paths.remove(sizes)
    if not report:
        return paths[:-1]
    write_report(result, page)
    return paths


def check_folder(directory: Path, force: bool) -> None:
    """Refuse a folder that `write_folder` could not or should not fill. Leaves nothing behind."""
    made: list[Path] = []
    try:
        for folder in (*reversed(directory.parents), directory):
            if not os.path.lexists(folder):
                folder.mkdir()
                made.append(folder)
            elif not folder.is_dir():
                raise InputError(f"{folder} is not a folder. Choose another place for the results.")
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {directory} ({error.strerror}). Choose another folder."
        ) from None
    finally:
        for folder in reversed(made):
            with suppress(OSError):  # another run has begun to use it
                folder.rmdir()
    taken = [name for name in _NAMES if os.path.lexists(directory / name)]
    for name in taken:
        if (directory / name).is_dir():
            raise InputError(
                f"{directory / name} is a folder, where a file of the results must go. Move it, "
                "or choose another folder."
            )
    if taken and not force:
        raise InputError(
            f"{directory} already holds results ({some(taken)}). Choose another folder, or pass "
            "--force (force=True in Python) to replace them."
        )
