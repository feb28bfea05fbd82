"""Where the report and the result folder go, and in what order their files are written."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.files import atomic_write, require_writable, taking_turns, uninterrupted
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.history import History
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.storage.writing import RESULT_NAME
from mdsbm_jax.results.tables import frames, profiles
from mdsbm_jax.results.tables.csv_files import write_csv
from mdsbm_jax.results.validation import Validation
from mdsbm_jax.results.views import as_selection, tried_rows

if TYPE_CHECKING:
    import pandas as pd

REPORT_NAME = "report.html"
_TABLES = (
    *("clusters", "moves", "selection", "validation", "blocks", "sizes", "coefficients", "profile"),
)
_NAMES = (RESULT_NAME, *(f"{table}.csv" for table in _TABLES), REPORT_NAME)


class FolderTaken(InputError):
    """The folder holds the results of another run."""


def write_report(
    result: Fit | Selection | Validation | History,
    path: str | os.PathLike[str],
    *,
    names: str | None = None,
    regions: Any = None,
) -> None:
    """Write one self-contained HTML page about a result, atomically.

    Args:
        result: a fit, a selection, a cross-validation or a history.
        path: the file to write. An existing file is replaced.
        names: a column of the node table, which the report shows in place of the nodes' own names.
        regions: outlines for the report's map, as a GeoJSON file, its parsed content or a
            GeoDataFrame. They are matched to the nodes by the property that fits most names.
    """
    from mdsbm_jax.report import page
    from mdsbm_jax.report.history import page as history_page

    if Path(path).is_dir():
        raise InputError(
            f"{os.fspath(path)} is a folder. Give a file name, such as {Path(path, REPORT_NAME)}."
        )
    with atomic_write(path) as handle:
        if isinstance(result, History):
            text = history_page.render(result, names, regions)
        else:
            text = page.render(result, names, regions)
        handle.write(text.encode("utf-8", errors="backslashreplace"))


def write_folder(
    result: Fit | Selection | Validation | History,
    directory: str | os.PathLike[str],
    *,
    report: bool = True,
    force: bool = False,
    names: str | None = None,
    regions: Any = None,
) -> list[Path]:
    """Write the saved result, its CSV tables and the report to a folder, and return their paths.

    The saved result is written first, so that it survives a failure in any later step. Ctrl-C
    waits until the tables are written too. Other files in the folder are left alone.

    Args:
        result: a fit, a selection, a cross-validation or a history.
        directory: the folder, which is created if necessary.
        report: whether to write the HTML report.
        force: replace earlier results in the folder, keeping their permissions. Otherwise such a
            folder is refused.
        names: a column of the node table, which the report shows in place of the nodes' own names.
        regions: outlines for the report's map, as a GeoJSON file, its parsed content or a
            GeoDataFrame. They are matched to the nodes by the property that fits most names.
    """
    folder, tables = Path(directory), _tables(result)
    check_folder(folder, force)
    folder.mkdir(parents=True, exist_ok=True)
    with taking_turns(folder), ExitStack() as at_end:
        state = ""
        try:
            with uninterrupted():
                if not force:
                    at_end.callback(_delete_if_empty, _claim(folder))
                result.save(folder / RESULT_NAME)
                state = f"The result is saved in {folder}, but not all of its tables are."
                _empty_the_others(folder, at_end)
                for name, table in tables.items():
                    write_csv(table(), folder / name)
                state = (
                    f"The result and its tables are in {folder}. `mdsbm report` adds the report."
                )
            if report:
                write_report(result, folder / REPORT_NAME, names=names, regions=regions)
        except BaseException as error:
            if state:
                error.add_note(state)
            raise
    return [folder / name for name in (RESULT_NAME, *tables, *[REPORT_NAME] * report)]


def _empty_the_others(folder: Path, at_end: ExitStack) -> None:
    """No old table may stand beside the new result, even if the process is killed.

    An emptied file passes on its permissions to the new one, or else is deleted `at_end`.
    """
    for stale in (folder / name for name in _NAMES if name != RESULT_NAME):
        with suppress(PermissionError):  # open in Excel: writing it will say so
            if stale.is_symlink():
                stale.unlink()
            elif stale.exists():
                at_end.callback(_delete_if_empty, stale)
                with atomic_write(stale):
                    pass


def _tables(
    result: Fit | Selection | Validation | History,
) -> dict[str, Callable[[], "pd.DataFrame"]]:
    if isinstance(result, History):
        return {
            "clusters.csv": result.to_frame,
            "moves.csv": result.moves_frame,
            "selection.csv": lambda: frames.frame(tried_rows(result)),
            "blocks.csv": result.blocks_frame,
            **(
                {"coefficients.csv": result.coefficients_frame} if result.options.covariates else {}
            ),
        }
    selection = as_selection(result)
    best = selection.best
    if isinstance(result, Validation):
        tables = {"clusters.csv": result.to_frame, "validation.csv": lambda: result.table}
    else:
        tables = {"clusters.csv": best.to_frame, "selection.csv": lambda: selection.table}
    tables["blocks.csv"] = best.blocks_frame
    if model_of(best).node_values(best):
        tables["sizes.csv"] = lambda: frames.of_written_sizes(best)
    if best.options.covariates:
        tables["coefficients.csv"] = best.coefficients_frame
    if profiles.profiles(best):
        tables["profile.csv"] = best.profile_frame
    return tables


def _claim(folder: Path) -> Path:
    """Create the result's file, empty. If two runs both found the folder free, only one can."""
    try:
        (folder / RESULT_NAME).touch(exist_ok=False)
    except FileExistsError:
        raise _taken(folder, [RESULT_NAME]) from None
    return folder / RESULT_NAME


def _delete_if_empty(path: Path) -> None:
    with suppress(OSError):
        if not path.stat().st_size:
            path.unlink()


def _taken(folder: Path, names: list[str]) -> FolderTaken:
    return FolderTaken(
        f"{folder} already holds results ({some(names)}). Choose another folder, or pass "
        "--force (force=True in Python) to replace them."
    )


def check_folder(directory: Path, force: bool) -> None:
    """Refuse a folder that `write_folder` could not or should not fill. Leaves nothing behind."""
    try:
        for folder in (*reversed(directory.parents), directory):
            if os.path.lexists(folder) and not folder.is_dir():
                raise InputError(f"{folder} is not a folder. Choose another place for the results.")
        require_writable(directory)
    except OSError as error:
        raise InputError(
            f"Cannot write to {directory} ({error.strerror}). Choose another folder."
        ) from None
    taken = [name for name in _NAMES if os.path.lexists(directory / name)]
    for name in taken:
        if (directory / name).is_dir():
            raise InputError(
                f"{directory / name} is a folder, where a file of the results must go. Move it, "
                "or choose another folder."
            )
    if taken and not force:
        raise _taken(directory, taken)
