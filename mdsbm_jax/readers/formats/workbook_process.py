"""Opens a workbook in a process of its own: bytes on standard input, cells on standard output.

calamine allocates whatever size a sheet claims, and ends the process if it cannot. Here that
costs only this process, whose memory is capped. Run as a script, so it starts quickly.
"""

import contextlib
import io
import marshal
import posixpath
import re
import sys
import zipfile
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

UNCALCULATED = "=(a formula that was never calculated)"
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CELL = rb'<(?:\w+:)?c\b(?=[^>]*\br="([A-Z]{1,3})([0-9]+)")'
_ERROR = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*>(?:(?!</?(?:\w+:)?c\b).)*?(#[^<#]*)</(?:\w+:)?v>')
_FORMULA = re.compile(
    _CELL + rb'(?![^>]*\bt="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def sheets(data: bytes, wanted: list[str], max_cells: int) -> list[dict[str, Any]]:
    """Each sheet's name, whether it is hidden, its merged ranges, and its rows if it was opened."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    chosen = {find(name, [sheet.name for sheet in listed]) for name in wanted}
    found = []
    for sheet in listed:
        hidden, rows, merged = sheet.visible != SheetVisibleEnum.Visible, None, None
        if sheet.name in chosen if wanted else not hidden:
            cells = book.get_sheet_by_name(sheet.name)
            last_row, last_column = cells.end or (0, 0)
            max_cells -= (last_row + 1) * (last_column + 1)
            if max_cells < 0:
                raise MemoryError
            rows = [[_plain(v) for v in row] for row in cells.to_python(skip_empty_area=False)]
            merged = cells.merged_cell_ranges or _merged_in_ods(data, sheet.name)
            _mark_faults(rows, data, sheet.name)
        found.append({"name": sheet.name, "hidden": hidden, "rows": rows, "merged": merged})
    return found


def find(wanted: str, names: list[str]) -> str | None:
    """The sheet with this name, in any case, or with this number, counting from 1."""
    loosely = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    return wanted if wanted in names else next(iter(loosely + numbered), None)


def _plain(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _merged_in_ods(data: bytes, name: str) -> list[Any]:
    """The merged ranges of an OpenDocument sheet, which calamine does not give."""
    try:
        content = zipfile.ZipFile(io.BytesIO(data)).read("content.xml")
    except (zipfile.BadZipFile, KeyError):
        return []

    def number(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS}number-{what}", 1))

    ranges = []
    tables = ElementTree.fromstring(content).iter(_ODS + "table") if b"-spanned" in content else []
    for table in [table for table in tables if table.get(_ODS + "name") == name]:
        i = 0
        for row in table.iter(_ODS + "table-row"):
            j = 0
            for cell in row:
                last = i + number(cell, "rows-spanned") - 1, j + number(cell, "columns-spanned") - 1
                ranges += [((i, j), last)] if last != (i, j) else []
                j += number(cell, "columns-repeated")
            i += number(row, "rows-repeated")
    return ranges


def _mark_faults(rows: list[list[Any]], data: bytes, name: str) -> None:
    """Put back the errors and the formulas without a value, which calamine gives as empty."""
    content = _sheet_xml(data, name)
    faults = _ERROR.findall(content) if b't="e"' in content else []
    if b"<f" in content:
        faults += [(*place, UNCALCULATED.encode()) for place in _FORMULA.findall(content)]
    for letters, number, fault in faults:
        row = int(number) - 1
        column = sum((c - 64) * 26**power for power, c in enumerate(reversed(letters))) - 1
        if 0 <= row < len(rows) and column < len(rows[row]):
            rows[row][column] = fault.decode(errors="replace")


def _sheet_xml(data: bytes, name: str) -> bytes:
    with contextlib.suppress(zipfile.BadZipFile, KeyError, StopIteration):  # not an .xlsx file
        archive = zipfile.ZipFile(io.BytesIO(data))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        sheet = next(s for s in book.iterfind(".//{*}sheet") if s.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
        return archive.read(posixpath.join("xl", target).lstrip("/"))
    return b""


def main() -> None:
    data, wanted, max_bytes, max_cells, sys.path[:] = marshal.loads(sys.stdin.buffer.read())
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system can
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (max_bytes, max_bytes))
    sys.stdout.buffer.write(marshal.dumps(sheets(data, wanted, max_cells)))


if __name__ == "__main__":
    main()
