"""What `lint-imports` cannot see: no private name of one folder is used in another."""

import ast
from collections import defaultdict
from pathlib import Path

import mdsbm_jax

ROOT = Path(mdsbm_jax.__file__).parent
NOT_OURS = {"_replace", "_make", "_asdict", "_fields", "_exit", "_getframe"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_OURS


def strays(sources):
    """(file, name) for each private name that is imported, or used outside its own folder."""
    defined, used, found = defaultdict(set), [], []
    for path, text in sources.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ClassDef):  # a module's own names are nobody's attributes
                for member in node.body:
                    own = getattr(member, "target", member)
                    defined[path.parent].add(getattr(own, "id", getattr(own, "name", None)))
            elif isinstance(node, ast.Attribute):
                is_own = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
                defined[path.parent].add(node.attr) if is_own else used.append((path, node.attr))
            elif isinstance(node, ast.keyword) and node.arg:
                used.append((path, node.arg))
            elif isinstance(node, ast.ImportFrom):
                found += [(path, alias.name) for alias in node.names]
    found += [(path, name) for path, name in used if name not in defined[path.parent]]
    return sorted({(str(path), name) for path, name in found if is_private(name)})


def test_private_names_stay_in_their_folder():
    sources = {path.relative_to(ROOT): path.read_text("utf-8") for path in ROOT.rglob("*.py")}
    assert strays(sources) == []


def test_a_stray_is_found():
    sources = {
        Path("a/home.py"): "class A:\n    _kept: int",
        Path("a/near.py"): "x._kept",
        Path("b/namesake.py"): "def _kept(): ...",
        Path("b/far.py"): "x._kept\nfrom a.home import _other",
    }
    assert strays(sources) == [(str(Path("b/far.py")), name) for name in ("_kept", "_other")]
