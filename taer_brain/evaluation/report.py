"""Scores as a page to look at and listen to. Its audio and pictures go in a folder beside it."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from taer_brain.audio.samples import write_samples
from taer_brain.evaluation import page
from taer_brain.evaluation.figures import Picture, save_thumbnails
from taer_brain.evaluation.metrics import lower_is_better
from taer_brain.evaluation.pairing import Match
from taer_brain.evaluation.recordings import Recording, peak, pieces
from taer_brain.evaluation.results import paired_test, statistics
from taer_brain.evaluation.scoring import Scores
from taer_brain.files import Name
from taer_brain.framing import RATE

ESTIMATE = "estimate"


class System(NamedTuple):
    """One set of files and their scores, in the order of the estimates."""

    rows: Sequence[Scores]
    matches: Sequence[Match]


def write_report(
    path: Path,
    rows: Sequence[Scores],
    matches: Sequence[Match],
    metrics: Sequence[str],
    others: Mapping[str, System] | None = None,
    sources: Collection[Name] = (),
) -> None:
    """`others`, such as the noisy input and a baseline, are played and scored beside the estimate."""
    systems = {**(others or {}), ESTIMATE: System(rows, matches)}
    sign = -1 if lower_is_better(metrics[0]) else 1
    first_values = [row.values.get(metrics[0]) for row in rows]
    ranked = sorted(
        range(len(rows)), key=lambda index: (first_values[index] is None, sign * (first_values[index] or 0))
    )
    # In the main thread, a signal could strike within one of libsndfile's calls back, which would swallow it.
    with page.new_media(path, sources) as partial, ThreadPoolExecutor(1) as drawing:
        lines = []
        for number, index in enumerate(tqdm(ranked, "Drawing", leave=False, disable=None)):
            own_matches = {name: system.matches[index] for name, system in systems.items()}
            own_rows = {name: system.rows[index] for name, system in systems.items()}
            media = drawing.submit(_media, own_matches, partial, number, path).result()
            lines.append(_row(own_rows, metrics, media))
        order = "descending" if sign < 0 else "ascending"
        heads = [page.sorting_head(name, order * (name == metrics[0])) for name in ("file", *metrics)]
        heads += [f"<th>{name}</th>" for name in (*systems, "reference")]
        page.write_page(path, "Enhancement scores", _summary(systems, metrics), heads, lines, sources)


def _summary(systems: Mapping[str, System], metrics: Sequence[str]) -> str:
    rows = systems[ESTIMATE].rows
    means = [f"<tr><th>{name}</th>{_means(system.rows, metrics)}</tr>" for name, system in systems.items()]
    for name in [name for name in systems if name != ESTIMATE]:
        changes = "".join(_change(systems[name].rows, rows, metric) for metric in metrics)
        means.append(f"<tr><th>{ESTIMATE} &minus; {name}</th>{changes}</tr>")
    names, skipped = "".join(f"<th>{name}</th>" for name in metrics), sum(bool(row.skipped) for row in rows)
    return "\n".join(
        [
            f"<p>{len(rows)} file(s), {skipped} of them not scored in full. Means with 95 % intervals:</p>",
            f"<table>\n<tr><td></td>{names}</tr>",
            *means,
            "</table>",
            "<p>The worst files come first. Click a heading to sort. Spectrograms reach 8 kHz, and those of a row "
            "share one scale.</p>",
        ]
    )


def _means(rows: Sequence[Scores], metrics: Sequence[str]) -> str:
    summary = statistics(rows, metrics)
    cells = []
    for name in metrics:
        mean = f"{summary['mean'][name]:.3f}" if name in summary["mean"] else "-"
        interval = "{:.3f} to {:.3f}".format(*summary["ci95"][name]) if name in summary["ci95"] else ""
        cells.append(f"<td>{mean}<small>{interval}</small></td>")
    return "".join(cells)


def _change(before: Sequence[Scores], after: Sequence[Scores], metric: str) -> str:
    """The paired difference, over the files that both systems have a score for."""
    pairs = [(a.values.get(metric), b.values.get(metric)) for a, b in zip(before, after, strict=True)]
    both = [pair for pair in pairs if None not in pair]
    if len(both) < 2:
        return "<td>-</td>"
    first, second = zip(*both, strict=True)
    test = paired_test(first, second, metric)
    low, high = test["ci95"]
    return f"<td>{test['difference']:+.3f}<small>{low:+.3f} to {high:+.3f}, p = {test['p_two_sided']:.2g}</small></td>"


def _media(matches: Mapping[str, Match], folder: Path, number: int, path: Path) -> str:
    items = {name: match.load() for name, match in matches.items()}
    signals: dict[str, Recording | None] = {name: item.estimate for name, item in items.items()}
    signals["reference"] = items[ESTIMATE].reference
    playable = {kind: x for kind, x in signals.items() if x is not None and len(x) and np.isfinite(peak(x))}
    if playable:
        scale = max(1.0, *map(peak, playable.values()))
        for kind, x in playable.items():
            file = folder / f"{number}_{kind}.flac"
            write_samples(file, file, (piece / scale for piece in pieces(x)), RATE, 1, ("FLAC", "PCM_16"))
        save_thumbnails({folder / f"{number}_{kind}.jpg": Picture.of(x) for kind, x in playable.items()})
    return "".join(
        page.player_cell(path, kind, f"{number}_{kind}.flac", f"{number}_{kind}.jpg")
        if kind in playable
        else "<td></td>"
        for kind in signals
    )


def _row(rows: Mapping[str, Scores], metrics: Sequence[str], media: str) -> str:
    row = rows[ESTIMATE]
    others = {name: other for name, other in rows.items() if name != ESTIMATE}
    notes = [f"Said: {row.words['reference']}", f"Heard: {row.words['hypothesis']}"] if row.words else []
    notes += [f"Skipped: {reason}" for reason in dict.fromkeys(row.skipped.values())]
    for system, other in others.items():
        notes += [f"Skipped for {system}: {reason}" for reason in dict.fromkeys(other.skipped.values())]
    cells = [page.name_cell(row.id, notes)]
    for metric in metrics:
        theirs = {name: other.values[metric] for name, other in others.items() if metric in other.values}
        beside = "".join(f"<small>{name}&nbsp;{value:.3f}</small>" for name, value in theirs.items())
        cells.append(page.number_cell(row.values.get(metric), ".3f", beside))
    return "".join(cells) + media
