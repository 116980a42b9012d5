"""What a run of `taer enhance` changed, with a row per file: as JSON, as CSV, or as a page to listen to."""

import csv
import io
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from taer_brain.audio.samples import write_samples
from taer_brain.evaluation import page
from taer_brain.files import Name, check_output, protect_inputs, write_json, write_text
from taer_brain.runtime.changes import EXCERPT_SECONDS, Changes, Excerpt
from taer_brain.runtime.keeping import as_text, clock
from taer_brain.text.writing import as_cell

EXTENSIONS = (".json", ".csv", *page.EXTENSIONS)
FORMAT_VERSION = 1
SOUNDS = ("before", "after", "removed")
LEVELS = ("noise_before_db", "noise_after_db", "speech_before_db", "speech_after_db")
NOT_REDONE = "Already there and not redone, so its model and settings are not known"


class _Row(NamedTuple):
    changes: Changes
    players: str = 3 * "<td></td>"
    heard: str = ""  # which stretch they play


class Report:
    """Takes the files of a run, from any thread. `media` is where a page's sounds go."""

    def __init__(self, path: Path, media: Path | None) -> None:
        self.path, self.media, self._numbers = path, media, count()
        self.rows: list[_Row] = []
        self.failed: dict[str, str] = {}  # each input's error

    def add(self, changes: Changes, excerpt: Excerpt) -> None:
        if self.media is None or not len(excerpt.before):
            self.rows.append(_Row(changes))
            return
        sounds, number = (excerpt.before, excerpt.after, excerpt.before - excerpt.after), next(self._numbers)
        scale = 32767 / max(1.0, *(float(max(x.max(), -x.min())) for x in sounds))
        players = ""
        for kind, x in zip(SOUNDS, sounds, strict=True):
            file = self.media / f"{number}_{kind}.wav"
            write_samples(file, file, [np.rint(scale * x).astype(np.int16)], excerpt.rate, 1, ("WAV", "PCM_16"))
            players += page.player_cell(self.path, kind, file.name)
        stretch = excerpt.start_seconds, excerpt.start_seconds + len(excerpt.before) / excerpt.rate
        self.rows.append(_Row(changes, players, as_text([stretch]) if changes["seconds"] > EXCERPT_SECONDS else ""))

    def write(self, sources: Collection[Name]) -> None:
        self.rows.sort(key=lambda row: row.changes["input"])
        files = [row.changes for row in self.rows]
        failed = [{"input": name, "error": error} for name, error in sorted(self.failed.items())]
        if self.media is not None:
            self._write_page(sources)
        elif self.path.suffix.lower() == ".csv":
            write_text(self.path, _table(files, failed), overwrite=True, sources=sources)
        else:
            content = {"format_version": FORMAT_VERSION, "files": files, "failed": failed}
            write_json(self.path, content, overwrite=True, sources=sources)

    def _write_page(self, sources: Collection[Name]) -> None:
        numbers = ("removed, s", "speech, %", *(name.replace("_db", ", dB").replace("_", " ") for name in LEVELS))
        heads = [page.sorting_head(name, "descending" * (name == numbers[0])) for name in ("file", *numbers)]
        heads += [f"<th>{kind}</th>" for kind in SOUNDS]
        empty = (len(heads) - 1) * "<td></td>"
        rows = [page.name_cell(name, [f"Failed: {error}"]) + empty for name, error in sorted(self.failed.items())]
        rows += [_cells(row) for row in sorted(self.rows, key=lambda row: _rank(row.changes))]
        summary = (
            f"<p>{len(self.rows)} file(s), and {len(self.failed)} that failed. Levels are in dB of full scale.</p>\n"
            "<p>The worst files come first: those that lost the most sound as loud as the speech, and then those with "
            f"the most noise left. Click a heading to sort. The players have the {EXCERPT_SECONDS} s from which most "
            "was taken, in the loudest channel and before a loudness is set.</p>"
        )
        page.write_page(self.path, "What cleaning changed", summary, heads, rows, sources)


def check_report(path: Path, sources: Collection[Name]) -> None:
    """Refuse what `reporting` would refuse."""
    check_output(path, overwrite=True, sources=sources)
    if path.suffix.lower() in page.EXTENSIONS:
        protect_inputs([page.media_folder(path)], [name for name in sources if name and Path(name).is_file()])


@contextmanager
def reporting(path: Path, sources: Collection[Name]) -> Iterator[Report]:
    """The report is written on success, and is no more readable than its `sources`."""
    with page.new_media(path, sources) if path.suffix.lower() in page.EXTENSIONS else nullcontext() as media:
        yield (report := Report(path, media))
        report.write(sources)


def _removed_seconds(changes: Changes) -> float:
    return sum(stop - start for start, stop in changes["removed"])


def _rank(changes: Changes) -> tuple[float, float]:
    speech, noise = changes["speech_after_db"], changes["noise_after_db"]
    return -_removed_seconds(changes), -math.inf if speech is None else math.inf if noise is None else speech - noise


def _settings(changes: Changes) -> str:
    return "; ".join(f"{name} {value}" for name, value in (changes["settings"] or {}).items() if value is not None)


def _cells(row: _Row) -> str:
    facts: dict[str, Any] = dict(row.changes)
    notes = [f"{facts['model']}; {_settings(row.changes)}" if facts["model"] else NOT_REDONE]
    notes += [f"Lasts {clock(facts['seconds'])}. The players have {row.heard}"] if row.heard else []
    stretches = f"<small>{as_text(facts['removed'])}</small>" if facts["removed"] else ""
    cells = [page.name_cell(facts["input"], notes), page.number_cell(_removed_seconds(row.changes), ".1f", stretches)]
    cells.append(page.number_cell(100 * facts["speech_share"], ".0f"))
    return "".join([*cells, *(page.number_cell(facts[name], ".1f") for name in LEVELS), row.players])


def _table(files: list[Changes], failed: list[dict[str, str]]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), [*Changes.__annotations__, "error"])
    writer.writeheader()
    rows: list[dict[str, Any]] = [{**f, "settings": _settings(f), "removed": as_text(f["removed"])} for f in files]
    for row in (*rows, *failed):
        writer.writerow({name: as_cell(cell) if isinstance(cell, str) else cell for name, cell in row.items()})
    return text.getvalue()
