"""Which files `taer enhance` reads, and where each goes."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from taer_brain.audio.formats import READ_ONLY, SOUND_EXTENSIONS, VIDEO_EXTENSIONS
from taer_brain.audio.reading import find_audio
from taer_brain.cli.data_sets import DataSets
from taer_brain.data.lists import is_list
from taer_brain.errors import InputError
from taer_brain.evaluation.page import MARKER
from taer_brain.files import make_folder


class Job(NamedTuple):
    source: Path
    target: Path
    folders: tuple[Path, ...] = ()  # from the source's own, up to the one that the user named

    def make_folders(self) -> None:
        """Each is as private as the one that it mirrors, and as those above that."""
        for depth in reversed(range(len(self.folders))):
            make_folder(self.target.parents[depth], self.folders[depth:])


def plan(inputs: Sequence[Path], output: Path, unreadable: list[InputError], data_sets: DataSets) -> list[Job]:
    """Each input with its output. Several folders keep their own names under `output`.

    What is wrong with a folder that cannot be read is added to `unreadable`.
    """
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, and several inputs need a folder; choose another output")
    jobs: list[Job] = []
    for path in inputs:
        if is_list(path):
            jobs += (Job(*own) for own in data_sets.of_list(path, output))
            continue
        if not path.is_dir():
            jobs.append(Job(path, output / path.name))
            continue
        home = output / path.resolve().name if len(inputs) > 1 else output
        # An output folder inside the input holds earlier results, not inputs.
        inner = path.resolve() in output.resolve().parents
        locked: list[InputError] = []
        found = find_audio(path, None, locked.append)
        reports = {folder for folder in {file.parent for file in found} - {path} if os.path.exists(folder / MARKER)}
        found = [file for file in found if file.parent not in reports]
        unreadable += locked
        everything = [f for f in found if not (inner and output.resolve() in f.resolve().parents)]
        everything = data_sets.of_folder(path, home, everything)
        files = [file for file in everything if file.suffix.lower() in SOUND_EXTENSIONS | VIDEO_EXTENSIONS]
        if not (files or locked):
            raise InputError(f"{path} holds no audio or video files; check the path")
        if others := sorted(set(everything) - set(files)):
            print(f"{len(others)} file(s) without an audio extension left out, such as {others[0]}", file=sys.stderr)
        for name in (file.relative_to(path) for file in files):
            jobs.append(Job(path / name, home / name, tuple(path / folder for folder in name.parents)))
    jobs = list(dict.fromkeys(job._replace(target=writable(job.target)) for job in jobs))
    taken: dict[Path, Path] = {}
    for source, target, _ in jobs:
        if taken.setdefault(target, source) != source:
            raise InputError(f"{taken[target]} and {source} would both become {target}; enhance them in two runs")
    return jobs


def writable(target: Path) -> Path:
    """A format that can only be read comes back as FLAC: a.amr as a.amr.flac."""
    return target.with_name(f"{target.name}.flac") if target.suffix.lower() in READ_ONLY else target
