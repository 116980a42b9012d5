"""Lines of text to cells, where the delimiter is not stated and the quoting may be careless."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from taer_brain.audio.formats import SOUND_EXTENSIONS, VIDEO_EXTENSIONS
from taer_brain.errors import InputError

DELIMITERS = "\t|;,"
_EXTENSION = "|".join(re.escape(extension) for extension in sorted(SOUND_EXTENSIONS | VIDEO_EXTENSIONS))
# A tab or a bar is never part of a text. A comma or semicolon is, where a space follows it or digits surround it.
_BREAKS = {"\t": r"\t", "|": r"\|", ";": r";(?! )", ",": r"(?<!\d),(?! )|,(?! |\d{3}\b)"}


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    number: int  # of its first line, or of its record in JSON
    cells: list[Any]
    text: str = ""  # as it stands in the file


def filled_lines(text: str) -> list[Line]:
    """All but empty rows, comments, and a spreadsheet's note of the delimiter."""
    lines = (Line(number, line) for number, line in enumerate(text.split("\n"), 1))
    return [line for line in lines if line.text.strip(' \t,;|"\xa0') and not re.match(r'#(\s|$)|"?sep=', line.text)]


def stated_delimiter(text: str) -> str | None:
    """Excel reads and writes a first line such as `sep=;`."""
    found = re.match(rf'"?sep=([{DELIMITERS}])', text)
    return found[1] if found else None


def likely_delimiter(lines: Sequence[str]) -> str:
    """What follows the first field on most lines. A text holds commas and spaces, and a name may hold spaces."""
    for delimiter, splits in _BREAKS.items():
        # Before a space, only if the line cannot be a name and a text with a space between.
        after_a_name = rf'(?i)^\s*("[^"]*"|[^\s,;]*|[^,;]*({_EXTENSION}))\s*{re.escape(delimiter)}'
        count = sum(bool(re.search(f"{after_a_name}|(?:{splits}).", line)) for line in lines)
        if count > len(lines) / 2 or (delimiter == "\t" and count >= len(lines) / 2):
            return delimiter
    return " "


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split(None, 1)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return line.split(delimiter)  # its quotation marks belong to the text


def split_rows(path: Path, lines: Sequence[Line], delimiter: str) -> list[Row]:
    """A quoted cell may hold line breaks, but a quotation never swallows the rows after it."""
    rows, position = [], 0
    while position < len(lines):
        number, line = lines[position]
        count = _lines_in_row(path, lines, position, delimiter) if '"' in line else 1
        whole = "\n".join(text for _, text in lines[position : position + count])
        rows.append(Row(number, split_line(whole, delimiter), whole))
        position += count
    return rows


def _lines_in_row(path: Path, lines: Sequence[Line], first: int, delimiter: str) -> int:
    following = (lines[position].text + "\n" for position in range(first, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return 1
    swallowed = [line for cell in cells for line in io.StringIO(cell).readlines()[1:]]
    if not any(re.search(_BREAKS[delimiter], line) for line in swallowed):
        return reader.line_num
    if delimiter in "\t|":
        return 1
    raise InputError(
        f"{path}, line {lines[first].number}: a quotation runs on over what look like further rows; "
        "close it on its own line, or save the table with tabs"
    )


def split_at_names(lines: Sequence[Line], names: Collection[str]) -> list[Row]:
    """Kaldi's form: a name, a space and the text. A name with spaces is quoted, has an extension, or is in `names`."""
    rows = []
    for number, written in lines:
        line = unicodedata.normalize("NFC", written)
        marked = re.match(rf'(?i)\s*(?:"([^"]+)"|(.*?(?:{_EXTENSION})))[,;]?(?:\s|$)(.*)', line)
        ends = [found.start() for found in re.finditer(r"[,;]?(\s|$)", line) if line[: found.start()].strip() in names]
        if ends:
            cells = [line[: ends[-1]], line[ends[-1] + 1 :]]
        else:
            cells = [marked[1] or marked[2], marked[3]] if marked else line.split(None, 1)
        rows.append(Row(number, cells, line))
    return rows


def ending_at(row: Row, column: int, delimiter: str) -> Row:
    """The row with all that follows `column` as part of that cell. The same row, if nothing follows."""
    if not any(cell.strip() for cell in row.cells[column + 1 :]):
        return row
    mark = re.escape(delimiter)
    rest = re.sub(rf'^(?: *(?:"[^"]*")*[^{mark}]*{mark}){{{column}}}', "", row.text)
    return row._replace(cells=[*row.cells[:column], rest.strip(f" {delimiter}")])


def has_more_columns(rows: Sequence[Row], delimiter: str) -> bool:
    """Whether the cells after the second are columns, and not the rest of an unquoted text."""
    counts = [sum(bool(cell.strip()) for cell in row.cells) for row in rows]
    if max(counts) <= 2:
        return False
    unquoted = [re.sub('"[^"]*"', "q", row.text).strip(f" {delimiter}") for row in rows]
    all_spaced = not any(re.search(_BREAKS[delimiter], line) for line in unquoted)
    if delimiter in "\t|" or (min(counts) == max(counts) and all_spaced):
        return True
    after_the_name = [line.partition(delimiter)[2] for line in unquoted]
    return sum(bool(re.search(_BREAKS[delimiter], rest)) for rest in after_the_name) >= len(rows) / 2


def without_extension(name: str) -> str:
    return re.sub(rf"(?i)({_EXTENSION})$", "", name)
