"""XML, one element at a time, so that a large file is never held as a tree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn
from xml.parsers import expat

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.pieces import File


@dataclass(slots=True)
class Element:
    tag: str  # without its namespace
    attributes: dict[str, str]
    line: int
    graph: dict[str, str]  # the attributes of the graphs around it, of which the innermost counts
    text: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)  # what a reader found in its children


def walk(file: File, kind: str, visit: Callable[[Element, list[Element]], None]) -> None:
    """Call `visit` as each element below the root ends, with the elements that enclose it."""
    body = bytes(file.data).lstrip()
    skipped = file.data[: len(file.data) - len(body)].count(b"\n")
    parser, around = expat.ParserCreate("utf-8"), list[Element]()

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"{file.origin}, line {parser.CurrentLineNumber + skipped}: {problem}")

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, graph = name.rpartition(":")[2], around[-1].graph if around else {}
        if not around and tag != kind.lower():
            spaces = " ".join(attributes.values()).upper()
            known = (other for other in ("XGMML", "SDMX", "KML", "SVG") if other in spaces)
            found = next(known, f"XML ({tag[:60]!r})")
            refuse(f"This is {found}, not {kind}. Export the network as {kind} or CSV.")
        graph = graph | attributes if tag == "graph" else graph
        around.append(Element(tag, attributes, parser.CurrentLineNumber + skipped, graph))

    def end(_: str) -> None:
        element = around.pop()
        if around:
            visit(element, around)

    def characters(text: str) -> None:
        if around[-1].text or not text.isspace():
            around[-1].text.append(text)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = characters, True
    parser.EntityDeclHandler = lambda *_: refuse(
        "The file declares XML entities, which can unpack to any size and are not read. Export it "
        "without them."
    )
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        refuse(f"The XML is truncated or damaged ({reason}). Export the file again.")
