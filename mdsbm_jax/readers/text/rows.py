"""Splits text with separators into rows of fields."""

import csv
import io
import re
from collections.abc import Iterator

from mdsbm_jax.errors import InputError


def split_rows(
    content: str, separator: str, origin: str, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with the number of the line on which it starts."""
    lines: Iterator[str] = io.StringIO(content, newline="\n")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif '" ' in content:
        padding = re.compile(rf'(?<!")" +(?={re.escape(separator)}|$)')
        lines = (padding.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            if row and (row[0].strip() or any(map(str.strip, row))):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{origin}, line {line}: A quotation mark is out of place or never closed "
                f'({error}). The file may be truncated. A " within a name is written "".'
            ) from None
