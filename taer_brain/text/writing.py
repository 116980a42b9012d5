"""Users' text in our lines and tables, where it must stay text."""

import json
import re


def as_field(name: str) -> str:
    """For a line of fields. A name that would break it is quoted, as a JSON string."""
    return json.dumps(name) if re.search(r'^"|[\x00-\x1f\x7f-\x9f\u2028\u2029]', name) else name


def as_cell(text: str) -> str:
    """For a CSV file. It keeps a spreadsheet from running a name or a transcript as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def as_markdown(text: str) -> str:
    """For a table's cell. An underscore within a word means nothing there, and so stays as it is."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", as_field(text))


def as_latex(text: str) -> str:
    """Brackets and a star would be read as part of the line break before them, and two hyphens as a dash."""
    return re.sub(r"[\\~^<>|&%$#_{}\[\]*\"]|-(?=-)", lambda found: _in_latex(found[0]), as_field(text))


def _in_latex(character: str) -> str:
    names = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
    if character in names:
        return f"\\text{names[character]}{{}}"
    return f"{{{character}}}" if character in '[]*"-' else f"\\{character}"
