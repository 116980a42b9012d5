"""Write files and folders so that they appear whole or not at all, and never in place of an input."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from taer_brain.errors import InputError

PARTIAL_PREFIX = ".taer-partial-"

Name = str | os.PathLike[str] | None


def protect_inputs(outputs: Iterable[Name], inputs: Iterable[Name]) -> None:
    """Refuse to replace an input, however either path is spelt or linked.

    A folder stands for all that it holds. None, and a name that is not on disk, such as a Hub id, stand for nothing.
    """
    replaced = _on_disk(outputs)
    if not replaced:
        return
    read = _on_disk(inputs)
    for identity, output in replaced.items():
        if identity in read:
            raise InputError(f"{output} is an input, which is never overwritten; choose another output")
        for folder in _folders_above(output) & read.keys():
            raise InputError(f"{output} is part of {read[folder]}, which is never overwritten; choose another output")
    for source in read.values():
        for folder in _folders_above(source) & replaced.keys():
            raise InputError(f"{replaced[folder]} holds {source}, which is never overwritten; choose another output")


def _on_disk(names: Iterable[Name]) -> dict[tuple[int, int], Path]:
    """The paths that exist, by device and inode."""
    found = {}
    for path in (Path(name) for name in names if name):
        # `new/../a.wav` becomes `a.wav` as soon as writing has made `new`.
        real = os.path.realpath(path)
        if os.path.exists(real):
            status = os.stat(real)
            found[status.st_dev, status.st_ino] = path
    return found


def _folders_above(path: Path) -> set[tuple[int, int]]:
    return set(_on_disk(Path(os.path.realpath(path)).parents))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same extension. What is written there replaces `path` on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL_PREFIX}{os.getpid()}-{os.urandom(4).hex()}{path.suffix}")
    try:
        yield partial
        if partial.is_dir() and path.is_dir():
            # A folder cannot be renamed over another. The old one steps aside and goes last.
            old = partial.with_name(f"{partial.name}-old")
            path.rename(old)
            partial.rename(path)
            _remove(old)
        else:
            partial.replace(path)
    except OSError as error:
        if error.errno and (error.filename is None or PARTIAL_PREFIX in str(error.filename)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        _remove(partial)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")
