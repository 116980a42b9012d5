"""Finding a corpus's parts on disk, and saying what is wrong when they are not there."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from taer_brain.audio.reading import find_audio
from taer_brain.data.clips import Clip, index
from taer_brain.data.examples import Pair
from taer_brain.errors import InputError

ANY_AUDIO = "  audio files (WAV, FLAC, OGG, MP3, ...) at any depth and rate"


class Layout:
    """A folder that the user named, and a picture of what it should hold."""

    def __init__(self, root: str | Path | None, expected: str, flag: str = "--data_folder") -> None:
        self.expected, self.flag = expected, flag
        if root is None:
            raise InputError(f"{flag} is needed. It should hold:\n{expected}")
        self.root = Path(root).expanduser()
        if not self.root.is_dir():
            raise self.error("it is not a folder")

    def error(self, problem: str) -> InputError:
        found = "\n".join(_tree(self.root)[:40]) or "  nothing"
        return InputError(
            f"{self.root} cannot be used: {problem}.\nExpected:\n{self.expected}\nFound:\n{found}\n"
            f"Point {self.flag} at the unpacked corpus, or download the missing part again."
        )

    def folders(self, pattern: str) -> list[Path]:
        """The outermost folders, the root included, whose names match `pattern` in any case."""
        root, matches = self.root.absolute(), re.compile(pattern, re.IGNORECASE).fullmatch
        if matches(Path(os.path.abspath(root)).name):
            return [root]
        found = []
        for parent, children, _ in os.walk(root, followlinks=True):
            names = [name for name in children if name[0] != "." and name != "__MACOSX"]
            # By name, since the walk passes over a folder that it cannot read. Looking for its audio is then an error.
            found += [Path(parent, name) for name in names if matches(name)]
            deep = len(Path(parent).relative_to(root).parts) >= 5
            children[:] = [] if deep else [name for name in names if not matches(name)]
        return sorted(found)

    def audio(self, what: str, folders: Iterable[Path] | None = None) -> list[Path]:
        """All audio in `folders`, or in the root. None at all is an error."""
        files = [file for folder in ([self.root] if folders is None else folders) for file in find_audio(folder)]
        if not files:
            raise self.error(f"there is no {what}")
        return files

    def by_key(self, files: Iterable[Path], key: Callable[[Path], str]) -> dict[str, Path]:
        named: dict[str, Path] = {}
        for file in files:
            if named.setdefault(key(file), file) != file:
                raise self.error(f"{named[key(file)]} and {file} are both {key(file)!r}; keep one")
        return named

    def pairs(
        self, noisy: Sequence[Path], clean: Sequence[Path], key: Callable[[Path], str], cache: Path
    ) -> list[Pair]:
        """Pair two sets of files by `key`. Each must have its partner, of about the same length."""
        inputs, targets = self.by_key(noisy, key), self.by_key(clean, key)
        alone = sorted(str((inputs | targets)[name]) for name in inputs.keys() ^ targets.keys())
        if alone:
            raise self.error(f"{len(alone)} file(s) have no partner, such as {alone[0]}")
        names = sorted(inputs)
        clips = index([files[name] for name in names for files in (inputs, targets)], cache)
        pairs = [Pair(name, (x,), y) for name, x, y in zip(names, clips[::2], clips[1::2], strict=True)]
        for x, y in zip(clips[::2], clips[1::2], strict=True):
            if abs(x.samples - y.samples) > 800:
                raise self.error(f"{x.path} and {y.path} differ in length by over 50 ms, so they are not aligned")
        self.require_channels(clips[1::2], 1)
        return pairs

    def require_channels(self, clips: Iterable[Clip], channels: int) -> None:
        for clip in clips:
            if clip.channels != channels:
                raise self.error(f"{clip.path} has {clip.channels} channel(s), not {channels}")
            if not clip.samples:
                raise self.error(f"{clip.path} holds no samples")


def _tree(folder: Path, depth: int = 1) -> list[str]:
    if not folder.is_dir() or not os.access(folder, os.R_OK):
        return []
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    files, folders = [e.name for e in entries if not e.is_dir()], [e for e in entries if e.is_dir()]
    lines = []
    for child in folders[: 8 if depth == 1 else 3]:
        lines += [f"{'  ' * depth}{child.name}/", *(_tree(child, depth + 1) if depth < 4 else [])]
    if files:
        lines.append(
            f"{'  ' * depth}{', '.join(files[:3])}" + (f", ... ({len(files)} files)" if len(files) > 3 else "")
        )
    return lines


def size_note(what: str, count: int, full: int) -> list[str]:
    """A note for the results if a set is not the size that the paper's figures come from."""
    return [] if count == full else [f"The {what} has {count:,} files, and the whole corpus has {full:,}."]
