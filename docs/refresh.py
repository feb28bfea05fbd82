"""Make again every output and picture that the manual shows: `python docs/refresh.py --fao DIR`.

It runs the code of the tutorials, photographs the reports that this writes for report.md, and runs
the notebooks. It needs the `test` extra, and Chromium on the path.
"""

import argparse
import base64
import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent
PARTS = "tutorial", "report", "notebooks"

# A block of code, and the block of its output if one is marked. The mark may limit the paragraphs.
STEP = re.compile(
    r"^(?P<head>```(?P<language>sh|python)\n(?P<code>.*?)^```\n)"
    r"(?:(?P<mark>\n<!-- output(?:: (?P<paragraphs>\d+) paragraphs)? -->\n)```text\n.*?^```\n)?",
    re.M | re.S,
)

# Each screenshot's result folder, and the elements at its top and at its bottom.
SCREENSHOTS = {
    "top": ("paper", "header", "#warnings"),
    "read": ("corrected", "#read", "#read"),
    "choice": ("paper", "#choice", "#choice .beside"),
    "flow": ("corrected", "#cluster_flow", "#cluster_flow"),
    "map": ("corrected", "#map", "#map .map-view"),
    "members": ("paper", "#clusters > .controls", "#clusters article >> nth=1"),
    "tree": ("corrected", "#tree", "#tree"),
    "shares": ("corrected", "#shares", "#shares .mean"),
    "lift": ("corrected", "#lift", "#lift"),
    "sizes": ("corrected", "#sizes", "#sizes"),
    "blocks": ("corrected", "#concentration", "#concentration"),
    "surprises": ("corrected", "#surprises", "#absent tbody tr >> nth=4"),
    "check": ("paper", "#model_check .wide", "#model_check"),
    "covariates": ("beyond", "#covariates", "#covariates .wide"),
    "validation": ("check", "#choice .beside", "#choice .beside"),
    "alluvial": ("history", "#alluvial", "#alluvial"),
    "strips": ("history", "#histories .controls", "#strips .strip >> nth=10"),
}
BROWSER_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-lcd-text"]


def smaller(png, widest=1200):
    """The picture with an even white margin, and a palette, which saves most of its bytes."""
    image, buffer = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 8, "white")
    image.thumbnail((widest, 10 * widest), Image.Resampling.LANCZOS)
    palette = image.quantize(128, Image.Quantize.FASTOCTREE)
    colors = palette.getpalette()
    for start in range(0, len(colors), 3):  # averaging leaves the background slightly grey
        if min(colors[start : start + 3]) >= 251:
            colors[start : start + 3] = 255, 255, 255
    palette.putpalette(colors)
    palette.save(buffer, "PNG", optimize=True)
    return buffer.getvalue()


def run_command(line, fao):
    """The standard output of an `mdsbm` command, which is kept in the working folder."""
    kept = Path(re.sub(r"\W+", "_", line) + ".txt")
    if not kept.exists():
        arguments = shlex.split(line)[1:]
        arguments += ["--data-dir", str(fao)] if arguments[0] == "fao" else []
        command = [sys.executable, "-m", "mdsbm_jax", *arguments]
        kept.write_bytes(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return kept.read_text("utf-8")


def tutorial(page, fao):
    scope = {}

    def refreshed(step):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if step["language"] == "python":
                exec(step["code"], scope)
            else:
                for line in re.findall(r"^mdsbm .*", step["code"], re.M):
                    print(run_command(line, fao), end="")
        if not step["mark"]:
            return step["head"]
        paragraphs = printed.getvalue().strip("\n").split("\n\n")
        text = "\n\n".join(paragraphs[: int(step["paragraphs"] or len(paragraphs))])
        return f"{step['head']}{step['mark']}```text\n{re.sub(r'(?m) +$', '', text)}\n```\n"

    page.write_text(STEP.sub(refreshed, page.read_text("utf-8")), "utf-8")
    for path in Path().glob("*.png"):
        (DOCS / "images" / "tutorial" / path.name).write_bytes(smaller(path.read_bytes()))


def report(screenshots):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS)
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        for name, (folder, *ends) in screenshots.items():
            page.goto(Path(folder, "report.html").resolve().as_uri())
            if name == "tree":
                page.locator("#tree input").fill("3")
                page.evaluate("document.activeElement.blur(), scrollTo(0, 0)")
            top, bottom = (page.locator(end).first.bounding_box() for end in ends)
            height = bottom["y"] + bottom["height"] - top["y"]
            clip = page.locator("main").bounding_box() | {"y": top["y"], "height": height}
            png = page.screenshot(clip=clip, full_page=True)
            (DOCS / "images" / "report" / f"{name}.png").write_bytes(smaller(png))
        browser.close()


def notebooks(fao):
    os.environ["MDSBM_FAO_DIR"] = str(fao)
    for path in sorted((DOCS.parent / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        metadata = nbformat.from_dict(notebook.metadata)
        client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
        with tempfile.TemporaryDirectory() as folder:
            client.execute(cwd=folder)
        notebook.metadata = metadata
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if output.get("name") == "stderr":  # a warning names the kernel's file, and its line
                output.text = re.sub(r"(?m)^\S+:\d+: (.*\n)(?:  .*\n)?", r"\1", output.text)
            if png := output.get("data", {}).get("image/png"):
                png = smaller(base64.b64decode(png), 800)
                output.data["image/png"], output.metadata = base64.b64encode(png).decode(), {}
        nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fao", type=Path, required=True, help="the folder of the FAO files")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--keep", type=Path, help="keep the tutorial's fits here, and reuse them")
    args = parser.parse_args()
    fao = args.fao.resolve()
    with tempfile.TemporaryDirectory() as temporary:
        folder = args.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        with contextlib.chdir(folder):
            if {"tutorial", "report"} & set(args.only):  # the reports are the tutorials'
                for page in sorted(DOCS.glob("tutorial*.md")):
                    tutorial(page, fao)
            if "report" in args.only:
                report(SCREENSHOTS)
    if "notebooks" in args.only:
        notebooks(fao)


if __name__ == "__main__":
    main()
