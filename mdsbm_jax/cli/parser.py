"""An argument parser in which a repeated flag never silently replaces its first value."""

import argparse
from typing import Any


class Parser(argparse.ArgumentParser):
    """Refuses two different values for a flag that takes one. Its subparsers do too."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.given: dict[str, Any] = {}
        for name in (None, "store"):
            self.register("action", name, _Once)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self.given = {}
        return super().parse_known_args(args, namespace)


class _Once(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None
    ) -> None:
        if parser.given.setdefault(self.dest, values) != values:
            raise argparse.ArgumentError(
                self, "it is given more than once, with different values. Give it once."
            )
        setattr(namespace, self.dest, values)
