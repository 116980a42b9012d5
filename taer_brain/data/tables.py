"""Text files and the tables in them, as people save them."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import chardet

from taer_brain.audio.formats import SOUND_EXTENSIONS, VIDEO_EXTENSIONS
from taer_brain.errors import InputError

# With more to choose from, short Western tables are taken for others.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1251", "gb18030", "cp932", "cp949")
DELIMITERS = "\t|;,"
_EXTENSION = "|".join(re.escape(extension) for extension in sorted(SOUND_EXTENSIONS | VIDEO_EXTENSIONS))
# A tab or a bar is never part of a text. A comma or semicolon is, where a space follows it or digits surround it.
_BREAKS = {"\t": r"\t", "|": r"\|", ";": r";(?! )", ",": r"(?<!\d),(?! )|,(?! |\d{3}\b)"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: Path, encoding: str | None = None) -> str:
    """With any line ends, and in composed Unicode."""
    try:
        data = path.read_bytes()
        chosen = encoding or chardet.detect(data, max_bytes=len(data) + 1, include_encodings=ENCODINGS)["encoding"]
        text = data.decode(chosen or "utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}; check the path") from error
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path} is not text in {encoding or 'a known encoding'}; save it as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path} is not text; save it as CSV or plain text in UTF-8")
    if not encoding and not text.isascii() and not (chosen or "utf").lower().startswith("utf"):
        warnings.warn(
            f"{path} is read as {chosen}; if that is wrong, save it as UTF-8 or pass --encoding", stacklevel=2
        )
    text = re.sub("\r\n?", "\n", text).removeprefix("\ufeff").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


def is_filled(line: str) -> bool:
    """Not empty, a comment, or a spreadsheet's note of the delimiter."""
    return bool(line.strip(' \t,;|"\xa0')) and not re.match(r"#(\s|$)|sep=", line)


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


def split_rows(path: Path, lines: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
    """`lines` are numbered. A quoted cell may hold line breaks, but a quotation never swallows the rows after it."""
    rows, position = [], 0
    while position < len(lines):
        number, line = lines[position]
        count = _lines_in_row(path, lines, position, delimiter) if '"' in line else 1
        whole = " ".join(text for _, text in lines[position : position + count])
        rows.append(Row(number, split_line(whole, delimiter)))
        position += count
    return rows


def _lines_in_row(path: Path, lines: Sequence[tuple[int, str]], first: int, delimiter: str) -> int:
    following = (lines[position][1] + "\n" for position in range(first, len(lines)))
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
        f"{path}, line {lines[first][0]}: a quotation runs on over what look like further rows; "
        "close it on its own line, or save the table with tabs"
    )


def split_at_names(lines: Sequence[tuple[int, str]], names: Collection[str]) -> list[Row]:
    """Kaldi's form: a name, a space and the text. A name with spaces is quoted, has an extension, or is in `names`."""
    rows = []
    for number, line in lines:
        marked = re.match(rf'(?i)\s*(?:"([^"]+)"|(.*?(?:{_EXTENSION})))[,;]?(?:\s|$)(.*)', line)
        ends = [found.start() for found in re.finditer(r"[,;]?(\s|$)", line) if line[: found.start()].strip() in names]
        if ends:
            cells = [line[: ends[-1]], line[ends[-1] + 1 :]]
        else:
            cells = [marked[1] or marked[2], marked[3]] if marked else line.split(None, 1)
        rows.append(Row(number, cells))
    return rows


def has_more_columns(lines: Sequence[str], rows: Sequence[Row], delimiter: str) -> bool:
    """Whether the cells after the second are columns, and not the rest of an unquoted text."""
    counts = [sum(bool(cell.strip()) for cell in row.cells) for row in rows]
    if max(counts) <= 2:
        return False
    unquoted = [re.sub('"[^"]*"', "q", line).strip(f" {delimiter}") for line in lines]
    all_spaced = not any(re.search(_BREAKS[delimiter], line) for line in unquoted)
    if delimiter in "\t|" or (min(counts) == max(counts) and all_spaced):
        return True
    after_the_name = [line.partition(delimiter)[2] for line in unquoted]
    return sum(bool(re.search(_BREAKS[delimiter], rest)) for rest in after_the_name) >= len(lines) / 2


def without_extension(name: str) -> str:
    return re.sub(rf"(?i)({_EXTENSION})$", "", name)
