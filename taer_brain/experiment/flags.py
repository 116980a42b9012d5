"""From a command line to flags, and from their text to values."""

import difflib
import shlex
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.fields import Settings
from taer_brain.storage.sources import first_line

Flags = Mapping[str, str | None]
_TYPE_WORDS = {bool: "True or False", int: "a whole number", float: "a number", list: "a list", str: "a word"}


def split_flags(arguments: Sequence[str]) -> dict[str, str | None]:
    """`--a 1 --b=2 --c` -> {"a": "1", "b": "2", "c": None}. SpeechBrain's parser mangles `=` and takes prefixes."""
    flags: dict[str, str | None] = {}
    key = None
    for argument in arguments:
        if argument.startswith("--"):
            name, equals, text = argument[2:].partition("=")
            key = name.replace("-", "_")
            flags[key] = text if equals else None
        elif key is not None and flags[key] is None:
            flags[key] = argument
        else:
            raise InputError(f"{argument!r} belongs to no flag; write --name value, and lists as --name a,b")
    return flags


def checked(values: Mapping[str, Any], classes: Sequence[type[Settings]]) -> dict[str, Any]:
    """Those of the values that a class declares, as plain data of its type. Paths come back absolute."""
    plain = {key: value for key, value in values.items() if not tagged_yaml.tags(value)}
    typed: dict[str, Any] = {}
    for one in classes:
        own = {key: plain[key] for key in one.model_fields if key in plain}
        typed |= one(**own).model_dump(mode="json", include=set(own))
    return typed


def converted(flags: Flags, classes: Sequence[type[Settings]], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Each flag's value: of its declared type, or else of the type of the default that it replaces."""
    fields = {key: field for one in classes for key, field in one.model_fields.items()}
    values: dict[str, Any] = {}
    for key, text in flags.items():
        if key not in fields and key not in defaults:
            continue  # `refuse_unknown` names it, once all keys are known
        kind = fields[key].annotation if key in fields else type(defaults[key])
        if not text and kind is not bool:
            raise InputError(f"--{key} needs a value")
        if not text:
            values[key] = True
        elif key in fields and kind not in (Any, bool):
            values[key] = None if text.lower() in ("null", "none") else text
        else:
            values[key] = _parsed(key, text, kind)
    return values | checked(values, classes)


def _parsed(key: str, text: str, kind: Any) -> Any:
    try:
        value = tagged_yaml.parse(f"[{text}]" if kind is list and not text.startswith("[") else text)
    except yaml.YAMLError as error:
        raise InputError(f"--{key} {text} is not a YAML value ({first_line(error)})") from error
    if kind in _TYPE_WORDS and type(value) not in ((int, float) if kind is float else (kind,)):
        raise InputError(f"--{key} must be {_TYPE_WORDS[kind]}, not {text!r}")
    return value


def refuse_unknown(flags: Flags, known: Collection[str]) -> None:
    for key in flags:
        if key not in known:
            near = difflib.get_close_matches(key, known, 1)
            raise InputError(f"there is no flag --{key}; " + (f"did you mean --{near[0]}?" if near else "see --help"))


def shareable_command(program: Sequence[str], flags: Flags, path_keys: Collection[str]) -> str:
    """The command line, with local paths cut to their last part, since a model card gets published."""
    words = list(program)
    for key, text in flags.items():
        words.append(f"--{key}")
        if text is not None:
            words.append(Path(text).name or text if key in path_keys else shareable(text))
    return shlex.join(words)


def shareable(text: str) -> str:
    """The last part of a local path, and any other text whole."""
    return Path(text).name or text if text.startswith(("/", "~")) or ("/" in text and Path(text).exists()) else text
