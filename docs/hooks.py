"""What the site needs beyond its plugins: the notebooks as pages, and docstrings as Markdown."""

import base64
import json
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


class PlainDocstrings(griffe.Extension):
    """Keep Markdown from taking `>>>` examples for quotations, and formulas' indices for links."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            example = re.compile(r"^>>> .*(?:\n.+)*", re.M)
            text = re.sub(r"(?m)^( +\w+: )(\w\[.*\] = .*)", r"\1`\2`", obj.docstring.value)
            obj.docstring.value = example.sub(r"```pycon\n\g<0>\n```", text)


def on_files(files, config):
    """Add a page for each notebook, from the outputs that it holds. Nothing is run."""
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        for name, content in _notebook_files(path).items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    """In the repository a link leads to the notebook, and on the site to its page."""
    return re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb\)", r"](\1.md)", markdown)


def _notebook_files(path):
    files, parts = {path.name: path.read_bytes()}, []
    for cell in json.loads(files[path.name])["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{path.stem}_{len(files)}.png"
                files[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that the code above draws]({name})")
            elif table := re.search(r"<table.*?>(.*</table>)", data.get("text/html", ""), re.S):
                parts.append(f"<table>{table[1]}")
            else:
                text = data.get("text/plain") or "".join(output.get("text", ""))
                parts.append(f"```text\n{text.rstrip()}\n```")
    parts.insert(1, f"[Download this notebook]({path.name}) to run it yourself.")
    return files | {f"{path.stem}.md": "\n\n".join(parts)}
