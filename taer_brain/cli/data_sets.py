"""What `taer enhance` does for a data set beyond its audio: where the files go, and the lists that name them."""

import filecmp
import os
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from taer_brain.audio.formats import SOUND_EXTENSIONS
from taer_brain.data.copies import Cleaned, Contents, copy_of_list, copy_of_metadata, inputs_of
from taer_brain.data.lists import LIST_EXTENSIONS, DataList, read_list, read_metadata
from taer_brain.errors import InputError
from taer_brain.files import atomic, check_output, make_folder, write_text

CARD_FILE = "README.md"  # it names a Hugging Face data set's splits


class _Copy(NamedTuple):
    source: Path
    home: Path  # the folder that it goes to
    cleaned: Cleaned
    contents: Callable[[Cleaned], Contents]
    folders: tuple[Path, ...]  # from the source's own, up to the one that the user named

    def so_far(self) -> Contents:
        return self.contents({source: target for source, target in self.cleaned.items() if target.is_file()})


class DataSets:
    """`writable` gives the name under which a cleaned file can be written."""

    def __init__(self, options: Namespace, writable: Callable[[Path], Path]) -> None:
        self.options, self.writable = options, writable
        self.lists: list[DataList] = []
        self.copies: list[_Copy] = []

    def of_list(self, path: Path, output: Path) -> Iterator[tuple[Path, Path, tuple[Path, ...]]]:
        """Each input, its output, and the folders that this mirrors. Audio from elsewhere goes under `audio`."""
        if output.suffix.lower() in (*LIST_EXTENSIONS, *SOUND_EXTENSIONS) and not output.is_dir():
            raise InputError(f"{path} lists a data set, whose copy needs a folder; give -o a folder, not {output.name}")
        listed = read_list(path, self.options.data_folder, self.options.encoding)
        alone = len(self.options.inputs) == 1
        home = output / listed.path.resolve().parent.name if listed.path.suffix == ".scp" and not alone else output
        files = {file: Path(os.path.abspath(file)) for file in inputs_of(listed)}
        base, place = Path(os.path.abspath(self.options.data_folder or listed.path.parent)), home
        if not all(file.is_relative_to(base) for file in files.values()):
            base = Path(os.path.commonpath([file.parent for file in files.values()]))
            place = home / "audio" / ("" if alone or home != output else path.stem)
        cleaned = {}
        for file, full in files.items():
            name = full.relative_to(base)
            cleaned[file] = self.writable(place / name)
            yield full, cleaned[file], tuple(base / folder for folder in name.parents)
        contents = partial(copy_of_list, listed, encoding=self.options.encoding)
        self.lists.append(listed)
        self.copies.append(_Copy(listed.path, home, cleaned, contents, (listed.path.parent,)))
        if (listed.path.parent / "feats.scp").is_file():
            print(f"the features of {listed.path.parent} are left out; compute them again", file=sys.stderr)

    def of_folder(self, path: Path, home: Path, files: Sequence[Path]) -> list[Path]:
        """Those of a folder's `files` that are not copied. Hugging Face's lists are, with their targets and card."""
        found = read_metadata(files, self.options.encoding)
        targets = {own.files[part.file] for own in found for entry in own.entries.values() for part in entry.targets}
        unchanged = {*targets, path / CARD_FILE} - {file for own in found for file in inputs_of(own)} if found else ()
        copied = {own.path: own for own in found} | dict.fromkeys(unchanged)
        present = set(files)
        for file in sorted(present & copied.keys()):
            name, listed, cleaned = file.relative_to(path), copied[file], {}
            contents: Callable[[Cleaned], Contents] = partial(_as_it_is, file)
            if listed is not None:
                inputs = [own for own in inputs_of(listed) if own in present]
                cleaned = {own: self.writable(home / own.relative_to(path)) for own in inputs}
                contents = partial(copy_of_metadata, listed, encoding=self.options.encoding)
                for missing in sorted(set(inputs_of(listed)) - present):
                    print(f"{file} names {missing}, which is not in the folder; its row is left out", file=sys.stderr)
            folders = tuple(path / folder for folder in name.parents)
            self.copies.append(_Copy(file, home / name.parent, cleaned, contents, folders))
        return [file for file in files if file not in copied]

    def check(self, one_by_one: bool) -> list[Path]:
        """Before any work. `one_by_one` says that each channel comes back. Returns the files that must not change."""
        if self.options.data_folder and not self.lists:
            raise InputError("--data-folder is where a list's paths start, and there is no list; leave it out")
        for listed in () if one_by_one else self.lists:
            for name in (name for name, entry in listed.entries.items() if len(entry.inputs) > 1):
                raise InputError(f"{listed.path}: {name} has its channels in several files; join them into one first")
        inputs = [*(copy.source for copy in self.copies), *(file for own in self.lists for file in own.files.values())]
        written: dict[Path, Path] = {}
        for copy in self.copies:
            earlier = copy.so_far()
            for name, content in copy.contents(copy.cleaned).items():
                target = copy.home / name
                if written.setdefault(target, copy.source) != copy.source:
                    raise InputError(f"{written[target]} and {copy.source} would both become {target}; take two runs")
                # What an earlier run of this command wrote may be completed.
                ours = target.is_file() and (_holds(target, content) or _holds(target, earlier[name]))
                if target.exists() and not (ours or self.options.overwrite):
                    raise InputError(f"{target} exists and is kept; choose another folder, or pass --overwrite")
                check_output(target, overwrite=True, sources=[copy.source, copy.source.with_name(name)])
        return inputs

    def write(self) -> None:
        """The entries of files that could not be cleaned are left out."""
        for copy in self.copies:
            for depth, folder in reversed(list(enumerate((copy.home, *copy.home.parents)[: len(copy.folders)]))):
                make_folder(folder, copy.folders[depth:])
            for name, content in copy.so_far().items():
                target, sources = copy.home / name, [copy.source.with_name(name), *copy.folders]
                if isinstance(content, str):
                    write_text(target, content, overwrite=True, sources=sources)
                else:
                    with atomic(target, overwrite=True, sources=sources) as unfinished:
                        shutil.copyfile(content, unfinished)
            if missing := sum(not target.is_file() for target in copy.cleaned.values()):
                print(f"{copy.home / copy.source.name} leaves out {missing} file(s) that failed", file=sys.stderr)


def _as_it_is(file: Path, _: Cleaned) -> Contents:
    return {file.name: file}


def _holds(path: Path, content: str | Path) -> bool:
    if isinstance(content, Path):
        return filecmp.cmp(path, content, shallow=False)
    return path.read_bytes() == content.encode(errors="backslashreplace")
