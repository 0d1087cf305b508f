"""Text files as people, Windows and spreadsheets save them, and tables that stay text."""

import codecs
import csv
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np

from .._linalg.types import Array
from .files import check_fetched
from .messages import warn

if TYPE_CHECKING:
    import pandas

MISSING = ("", "n/a", "na", "nan", "#n/a")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def fif_name(label: str) -> str:
    """Spell a channel's label so that it comes back from a FIF file.

    That format holds only ASCII, and parts its lists of names with colons.
    """
    return "".join(
        c if c.isascii() and c != ":" else quote(c, errors="replace") for c in label
    )


def readable(name: str) -> str:
    """Spell out the bytes of a file's name that are not UTF-8."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16, and else Western Windows text."""
    check_fetched(path)
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if odd := re.search(r"\w*[^\x00-\x7fµ°]\w*", text):  # units are safe to guess
        warn(
            f"{path.name} is not UTF-8, and was read as Western text, giving {odd[0]!r}. If "
            "that is wrong, save it as UTF-8."
        )
    return text


def parse_table(text: str, required: Sequence[str]) -> dict[str, list[str]]:
    """Return the columns by lower-case title. The header is the line that has ``required``."""
    lines = re.split(r"\r\n|\r|\n", text)
    start, mark, titles = _find_header(lines, required)
    while not titles[-1]:
        titles.pop()
    if repeated := [title for title in titles if title and titles.count(title) > 1]:
        raise ValueError(f"it has two columns named {repeated[0]}")
    rows = []
    needed = max(titles.index(title) for title in required) + 1
    for number, line in enumerate(lines[start + 1 :], start + 2):
        row = _cells(line, mark)
        if not any(row) or row == _cells(lines[start], mark):
            continue
        if any(row[len(titles) :]) or len(row) < max(needed, len(titles) - 1):
            raise ValueError(f"line {number}, {line[:60]!r}, does not match the header")
        rows.append([*row, ""])
    return {title: [row[i] for row in rows] for i, title in enumerate(titles)}


def has_header(text: str, required: Sequence[str]) -> bool:
    """Tell whether one of a table's first lines names these columns."""
    try:
        return bool(_find_header(text.splitlines()[:50], required))
    except ValueError:
        return False


def _find_header(
    lines: list[str], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """Return the header's line number, separator and titles."""
    for (number, line), mark in product(enumerate(lines), "\t;,"):
        titles = [re.sub("[ -]", "_", title.lower()) for title in _cells(line, mark)]
        if set(required) <= set(titles):
            return number, mark, titles
    raise ValueError(f"no header line names the columns {', '.join(required)}")


def _cells(line: str, mark: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    return [cell.strip().strip("\ufeff\x1a\0") for cell in cells]


def parse_numbers(cells: Sequence[str], title: str) -> Array:
    """Read a column with decimal points or decimal commas; what is missing becomes NaN."""
    given = [cell.replace("\u2212", "-") for cell in cells]
    for cell in given:
        if cell.lower() not in MISSING and not _NUMBER.fullmatch(cell):
            raise ValueError(f"{cell!r} in the column {title} is not a plain number")
    commas = [cell for cell in given if "," in cell]
    if commas and any("." in cell for cell in given):
        raise ValueError(f"the column {title} mixes decimal points with {commas[0]!r}")
    return np.array(
        [np.nan if c.lower() in MISSING else float(c.replace(",", ".")) for c in given]
    )


def write_table(table: "pandas.DataFrame", path: Path) -> None:
    """Write a TSV file in which no spreadsheet finds a formula."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = " ".join(readable(value).split()) or "n/a"
        return f"'{text}" if text[0] in "=+-@" else text

    table.map(cell).to_csv(
        path, sep="\t", index=False, lineterminator="\n", na_rep="n/a"
    )
