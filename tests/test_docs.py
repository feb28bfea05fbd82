"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import mdsbm_jax
from mdsbm_jax.cli.main import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    """The arguments of each `mdsbm` command in a page's shell blocks."""
    text = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    found = re.findall(r"(?:^|/)mdsbm ([^&\n]+)", text, re.M)
    return [shlex.split(re.sub(r"\$\w+", "1", line), comments=True) for line in found]


@pytest.mark.parametrize("name", ["README.md", "docs/results.md", "docs/kernels.md"])
def test_python_examples_run(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "kernels" in name:
        request.getfixturevalue("quick_compiling")
    examples, scope = blocks(ROOT / name, "python"), {}
    assert examples
    for example in examples:
        exec(example, scope)


def test_the_readmes_first_job_finds_the_planted_clusters(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate, fit, *_ = commands(ROOT / "README.md")
    assert main(simulate) == main(fit) == 0
    assert "Chosen K = 5" in capsys.readouterr().out
    assert list(tmp_path.glob("*/report.html"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_commands_parse_and_links_resolve(page):
    for arguments in commands(page):
        assert build_parser().parse_args(arguments).run
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_reference_has_the_public_names_and_no_others():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
    listed = set(re.findall(r"^::: mdsbm_jax\.(.*)", text, re.M))
    assert listed == {*mdsbm_jax.__all__, "kernels.sized"} - {"__version__"}
