"""The one way from the bytes of a user's file to text. Nothing is guessed."""

import codecs
import re
from pathlib import Path

import webencodings

from taer_brain.errors import InputError

_REMEDY = "save it as plain text in UTF-8, or name its encoding, such as --encoding cp1252 (in Python: encoding=)"


def read_text(path: Path, encoding: str | None = None) -> str:
    """A byte-order mark decides, then `encoding`, and otherwise the file is UTF-8. Lines come back ending in LF."""
    try:
        text: str = webencodings.decode(path.read_bytes(), find_encoding(encoding or "utf-8"), "strict")[0]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}; check the path") from error
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not {encoding or 'UTF-8'} text; {_REMEDY}") from error
    if "\0" in text:
        raise InputError(f"{path} is not {encoding or 'UTF-8'} text; {_REMEDY}")
    # Joined files keep their marks, and DOS programs end a file with Ctrl-Z.
    return re.sub("\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def find_encoding(name: str) -> webencodings.Encoding:
    """By the name that browsers or Python know it by."""
    try:
        return webencodings.lookup(name) or webencodings.Encoding(name, codecs.lookup(name))
    except LookupError as error:
        raise InputError(f"--encoding {name} is not known; give a name such as cp1252, gbk or shift_jis") from error
