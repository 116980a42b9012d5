"""The one way to write a file or a folder.

- Nothing is replaced or deleted unless we wrote it or were told to overwrite it, and an input never is.
- A replaced file keeps its mode, and a read-only one is refused.
- A new output is no more readable than the sources that it was made from.
- An output appears whole or not at all, and a full disk is an `OSError` that names it.
"""

import json
import os
import shutil
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from taer_brain.errors import DISK_FULL, InputError, TaErError

PARTIAL_PREFIX = ".taer-partial-"
LIST_FILE = ".taer-files"

Name = str | os.PathLike[str] | None


@contextmanager
def atomic(path: Path, *, overwrite: bool = False, sources: Collection[Name] = ()) -> Iterator[Path]:
    """Yield a private path of the same name. The file that is written there becomes `path` on success.

    `overwrite` says that the user named this very file, or that it lies in a run or cache of ours.
    `sources` are the files and folders that the output is made from.
    """
    check_output(path, overwrite=overwrite, sources=sources)
    with _staging(path.parent, path) as partial:
        yield partial
        check_output(path, overwrite=overwrite)  # it may have appeared meanwhile
        _move(partial, path, sources)


@contextmanager
def atomic_folder(
    path: Path, *, overwrite: bool = False, listed: bool = False, sources: Collection[Name] = ()
) -> Iterator[Path]:
    """Yield a private, empty folder. What is written there moves into `path` on success.

    `path` must be new or empty, unless `overwrite` lets the new files replace those of the same names.
    A `listed` folder keeps a hidden list of the files that we wrote, and only those are replaced or deleted.
    Whatever else the folder holds always stays.
    """
    check_output_folder(path, overwrite=overwrite, listed=listed)
    with _staging(path if path.is_dir() else path.parent, path) as partial:
        partial.mkdir()
        yield partial
        names = _files_in(partial)
        ours = _listed_files(path) if listed else set()
        overwrite = overwrite and not ours
        if listed:
            (partial / LIST_FILE).write_text(json.dumps(sorted(names)), encoding="utf-8")
        for name in names | ours:
            check_output(path / name, overwrite=overwrite or name in ours)
        protect_inputs([path / name for name in names | ours], _without_folders(sources))
        _delete(path, ours - names)
        _move(partial, path, sources)


def make_folder(path: Path, sources: Collection[Name]) -> None:
    """Unless it exists. It is no more readable than the folders that it mirrors."""
    if not path.exists():
        with atomic_folder(path, overwrite=True, sources=sources):
            pass


def write_text(path: Path, text: str, *, overwrite: bool = False, sources: Collection[Name] = ()) -> None:
    with atomic(path, overwrite=overwrite, sources=sources) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: Path, value: Any, *, overwrite: bool = False, sources: Collection[Name] = ()) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n", overwrite=overwrite, sources=sources)


def check_output(path: Path, *, overwrite: bool = False, sources: Collection[Name] = ()) -> None:
    """Refuse what `atomic` would refuse. Call it before long work."""
    protect_inputs([path], _without_folders(sources))
    real = Path(os.path.realpath(path))
    if not real.exists():
        return
    if not real.is_file():
        raise InputError(f"{path} exists and is not a plain file; choose another output")
    if not overwrite:
        raise InputError(f"{path} exists and is kept; move it away, or choose another output")
    _refuse_read_only(real, path)


def check_output_folder(path: Path, *, overwrite: bool = False, listed: bool = False) -> None:
    """Refuse a folder that `atomic_folder` would not begin to write. Call it before long work."""
    real = Path(os.path.realpath(path))
    if not real.exists():
        return
    if not real.is_dir():
        raise InputError(f"{path} is a file, and the output is a folder; choose another output")
    if not (overwrite or is_empty(real) or (listed and (real / LIST_FILE).is_file())):
        raise InputError(f"{path} exists and is not an empty folder; move it away, or choose a new one")
    _refuse_read_only(real, path)


def is_empty(folder: Path) -> bool:
    """Whether a folder holds nothing but what a killed write left."""
    return all(entry.name.startswith(PARTIAL_PREFIX) for entry in folder.iterdir())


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
    holders = any(os.path.isdir(os.path.realpath(output)) for output in replaced.values())
    for source in read.values() if holders else ():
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


def _without_folders(names: Iterable[Name]) -> list[Name]:
    return [name for name in names if name and not os.path.isdir(name)]


def _refuse_read_only(real: Path, path: Path) -> None:
    # A rename ignores the file's mode, and so does `os.access` for the superuser.
    if not real.stat().st_mode & 0o222 or not os.access(real, os.W_OK):
        raise InputError(f"{path} is read-only; make it writable, or choose another output")


@contextmanager
def _staging(home: Path, path: Path) -> Iterator[Path]:
    """Yield where to write `path` first: in a hidden folder under `home`, which nobody else may enter."""
    home.mkdir(parents=True, exist_ok=True)
    hidden = home / f"{PARTIAL_PREFIX}{os.getpid()}-{os.urandom(4).hex()}"
    try:
        hidden.mkdir(0o700 if os.name == "posix" else 0o777)  # on Windows, the output would inherit the limit
        yield hidden / Path(os.path.abspath(path)).name
    except TaErError:
        raise
    except Exception as error:
        cause = error if isinstance(error, OSError) and error.errno else _lack_of_space(hidden)
        if cause and (cause.filename is None or hidden.name in str(cause.filename)):
            raise OSError(cause.errno, cause.strerror, str(path)) from error
        raise
    finally:
        shutil.rmtree(hidden, ignore_errors=True)


def _lack_of_space(hidden: Path) -> OSError | None:
    """Torch and libsndfile do not say why a write failed. Writing on, in the file that is thrown away, tells."""
    try:
        files = [hidden / name for name in _files_in(hidden)]
        with max(files, key=os.path.getsize, default=hidden / "probe").open("ab") as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error if error.errno in DISK_FULL else None
    return None


def _files_in(folder: Path) -> set[str]:
    """Relative names, without following links to folders."""
    return {Path(root, name).relative_to(folder).as_posix() for root, _, names in os.walk(folder) for name in names}


def _listed_files(folder: Path) -> set[str]:
    """Only what lies in the folder counts, whatever its list says."""
    try:
        return _files_in(folder) & set(json.loads((folder / LIST_FILE).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return set()


def _delete(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink()
        with suppress(OSError):  # a subfolder goes only once it is empty
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()


def _move(partial: Path, path: Path, sources: Collection[Name]) -> None:
    _move_into(partial, path, _hidden_bits(sources, partial.stat().st_gid))


def _move_into(partial: Path, path: Path, hidden_bits: int) -> None:
    if partial.is_dir() and path.is_dir():
        for entry in sorted(partial.iterdir()):
            _move_into(entry, path / entry.name, hidden_bits)
        return
    if path.exists():
        with partial.open("ab") as file:
            os.fsync(file.fileno())  # or a power cut could take the old content and the new
        _copy_permissions(path, partial)
    elif hidden_bits:
        for entry in (partial, *partial.rglob("*")):
            with suppress(OSError):  # FAT and some network drives have no modes
                entry.chmod(entry.stat().st_mode & ~hidden_bits)
    partial.replace(path)


def _hidden_bits(sources: Collection[Name], group: int) -> int:
    """The mode bits of all who may not read every source, for an output that belongs to `group`."""
    bits = 0
    for status in (os.stat(name) for name in sources if name and (os.path.isfile(name) or os.path.isdir(name))):
        readers = status.st_mode
        if stat.S_ISDIR(readers):
            readers &= readers << 2  # those who may also enter it
        if not readers & stat.S_IROTH:
            bits |= stat.S_IRWXO
        if not readers & (stat.S_IRGRP if status.st_gid == group else stat.S_IROTH):
            bits |= stat.S_IRWXG
    return bits


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    with suppress(OSError):  # FAT and some network drives have no modes
        shutil.copystat(old, new)  # with the access control list
    os.utime(new)
    if os.name == "posix":
        with suppress(OSError):  # only a member may hand a file to a group, and only the superuser to another owner
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
        if new.stat().st_gid != status.st_gid:
            new.chmod(status.st_mode & ~_hidden_bits([old], new.stat().st_gid))
