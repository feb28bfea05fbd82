"""The `mdsbm` command: it parses the arguments, runs a command, and returns an exit status."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from mdsbm_jax._version import __version__
from mdsbm_jax.cli.console import BAD_INPUT, INTERRUPTED, note
from mdsbm_jax.cli.fit import leads
from mdsbm_jax.errors import InputError, MdsbmWarning, Notice
from mdsbm_jax.files import explain

# Each is a module here with `HELP`, `add_arguments(parser)` and `run(args) -> int`.
_COMMANDS = ("fit", "track", "validate", "inspect", "report", "simulate", "fao")


class Parser(argparse.ArgumentParser):
    """Refuses two different values for a flag that takes one. Its subparsers do too."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.given: dict[str, Any] = {}
        for name in (None, "store"):
            self.register("action", name, _StoreOnce)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self.given = {}
        return super().parse_known_args(args, namespace)


class _StoreOnce(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None
    ) -> None:
        if parser.given.setdefault(self.dest, values) != values:
            raise argparse.ArgumentError(
                self, "it is given more than once, with different values. Give it once."
            )
        setattr(namespace, self.dest, values)


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="mdsbm",
        description="Cluster the nodes of a weighted multilayer network by where they send "
        "their shares.",
        epilog="Run `mdsbm COMMAND --help` for the options of a command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mdsbm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"mdsbm_jax.cli.{name}")
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    args = build_parser().parse_args(arguments or ["--help"])
    args.argv = arguments
    try:
        with _notices(shown=leads(args)):
            return int(args.run(args))
    except InputError as error:
        _tell(f"Error: {error}", error)
    except MemoryError as error:
        advice = "Use fewer nodes (--top), layers or clusters, or more memory."
        _tell(f"Error: Out of memory. {advice}", error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _tell(f"Error: {explain(error)}", error)
    except KeyboardInterrupt as stop:
        _tell("Interrupted.", stop)
        return INTERRUPTED
    return BAD_INPUT


def _tell(message: str, error: BaseException) -> None:
    """Print why the command ends, and any notes of the error on what had been written by then."""
    note("\n".join([message, *getattr(error, "__notes__", ())]))


@contextmanager
def _notices(shown: bool) -> Iterator[None]:
    """Print each `Notice` once. Hide the package's other warnings, which the result lists."""
    said: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, Notice):
            show_other(message, category, *where, **more)
        elif shown and str(message) not in said:
            said.add(str(message))
            note(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MdsbmWarning)
        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        yield


def run() -> None:
    """The installed command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing and tracing make many lasting objects, which the collector would scan repeatedly.
    gc.set_threshold(100_000)
    ended: list[int] = []
    atexit.register(_exit_quickly, ended)  # the first to be registered is the last to run
    ended.append(main())
    sys.exit(ended[0])


def _exit_quickly(ended: list[int]) -> None:
    """Exit without the slow teardown of Python and XLA, after all other exit handlers have run."""
    with suppress(OSError, ValueError, AttributeError):  # the usual way out will report it
        sys.stdout.flush()
        sys.stderr.flush()
        if ended:
            os._exit(ended[0])
