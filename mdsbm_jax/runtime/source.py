"""The package's code that tracing a step can run, and whether it is still what is on disk.

Python loads each module when it is first needed, and the files can be updated at any time. So the
state of the files is noted when the package is first imported, before any of them is loaded. As
long as that state lasts, whatever has been loaded came from the files as they are now.
"""

import hashlib
import marshal
from contextlib import suppress
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_TRACED = ("kernels/**/*.py", "constants.py", "runtime/compiled.py", "runtime/process.py")
_PLAIN_MARSHAL = 2  # later versions of the format also record which objects happen to be shared


def _state() -> dict[Path, tuple[int, ...]]:
    """Facts about each file that change when it is written or replaced, even by its old content."""
    state: dict[Path, tuple[int, ...]] = {}
    for path in sorted(path for pattern in _TRACED for path in _PACKAGE.glob(pattern)):
        with suppress(OSError):  # such as an editor's lock
            status = path.stat()
            state[path] = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return state


_STATE_ON_IMPORT = _state()


def loaded_digest() -> str | None:
    """A digest of the code that this process runs, or None if the files no longer show it."""
    try:
        digest = _digest()
    except (OSError, SyntaxError, ValueError):  # an update is under way
        return None
    return digest if _STATE_ON_IMPORT and _state() == _STATE_ON_IMPORT else None


@cache
def _digest() -> str:
    """The code is fetched as an import fetches it, since a `.pyc` file can outlive its source."""
    digest = hashlib.sha256()
    for path in _STATE_ON_IMPORT:
        if path.stem.isidentifier():  # any other file cannot be imported
            code = SourceFileLoader(path.stem, str(path)).get_code(path.stem)
            name = path.relative_to(_PACKAGE).as_posix()
            digest.update(marshal.dumps((name, _without_path(code)), _PLAIN_MARSHAL))
    return digest.hexdigest()


def _without_path(code: Any) -> Any:
    """Code without the path of its file, so that installations of one version share a digest."""
    if not isinstance(code, CodeType):
        return code
    return code.replace(co_filename="", co_consts=tuple(map(_without_path, code.co_consts)))
