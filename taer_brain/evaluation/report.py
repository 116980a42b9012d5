"""Scores as a page to look at and listen to. Its audio and pictures go in a folder beside it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import quote

import numpy as np
from tqdm import tqdm

from taer_brain.audio.samples import write_samples
from taer_brain.errors import InputError
from taer_brain.evaluation.figures import Picture, save_thumbnails
from taer_brain.evaluation.pairing import Match
from taer_brain.evaluation.recordings import peak, pieces
from taer_brain.evaluation.results import LOWER_IS_BETTER, statistics
from taer_brain.evaluation.scoring import Scores
from taer_brain.files import atomic, write_text
from taer_brain.framing import RATE

MARKER = ".taer-report"


def media_folder(path: Path) -> Path:
    """Where the report at `path` keeps its audio and pictures."""
    folder = path.with_name(f"{path.stem}_files")
    if folder.exists() and not (folder / MARKER).exists():
        raise InputError(f"{folder} exists and is not a report's; choose another name for the report")
    return folder


def write_report(path: Path, rows: Sequence[Scores], matches: Sequence[Match], metrics: Sequence[str]) -> None:
    folder = media_folder(path)
    address = quote(folder.name, errors="surrogateescape")
    sign = -1 if metrics[0] in LOWER_IS_BETTER else 1
    ranked = sorted(
        zip(rows, matches, strict=True),
        key=lambda pair: (metrics[0] not in pair[0].values, sign * pair[0].values.get(metrics[0], 0)),
    )
    # In the main thread, a signal could strike within one of libsndfile's calls back, which would swallow it.
    with atomic(folder) as partial, ThreadPoolExecutor(1) as drawing:
        partial.mkdir()
        (partial / MARKER).touch()
        lines = []
        for number, (row, match) in enumerate(tqdm(ranked, "Drawing", leave=False, disable=None)):
            media = drawing.submit(_media, match, partial, number, address).result()
            lines.append(_row(row, metrics, media))
        write_text(path, _page(rows, metrics, lines))


def _page(rows: Sequence[Scores], metrics: Sequence[str], lines: Sequence[str]) -> str:
    summary = statistics(rows, metrics)
    means = [
        f"<li><b>{name}</b> {mean:.3f}"
        + (" <small>({:.3f} to {:.3f})</small>".format(*summary["ci95"][name]) if name in summary["ci95"] else "")
        for name, mean in summary["mean"].items()
    ]
    first_order = ' aria-sort="{}"'.format("descending" if metrics[0] in LOWER_IS_BETTER else "ascending")
    heads = [f"<th{first_order * (name == metrics[0])}><button>{name}</button></th>" for name in ("file", *metrics)]
    return Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8")).substitute(
        count=len(rows),
        skipped=sum(bool(row.skipped) for row in rows),
        means="".join(means),
        heads="".join(heads),
        rows="\n".join(lines),
    )


def _media(match: Match, folder: Path, number: int, address: str) -> str:
    item = match.load()
    signals = {} if item.fault else {"estimate": item.estimate, "reference": item.reference}
    playable = {kind: x for kind, x in signals.items() if x is not None and len(x) and np.isfinite(peak(x))}
    if playable:
        scale = max(1.0, *map(peak, playable.values()))
        for kind, x in playable.items():
            file = folder / f"{number}_{kind}.flac"
            write_samples(file, file, (piece / scale for piece in pieces(x)), RATE, 1, ("FLAC", "PCM_16"))
        save_thumbnails({folder / f"{number}_{kind}.jpg": Picture.of(x) for kind, x in playable.items()})
    return "".join(
        f'<td><img loading="lazy" alt="Spectrogram of the {kind}" src="{address}/{number}_{kind}.jpg">'
        f'<audio controls preload="none" aria-label="{kind}" src="{address}/{number}_{kind}.flac"></audio></td>'
        if kind in playable
        else "<td></td>"
        for kind in ("estimate", "reference")
    )


def _row(row: Scores, metrics: Sequence[str], media: str) -> str:
    notes = [
        f"{label}: {row.words[key]}" for key, label in (("reference", "Said"), ("hypothesis", "Heard")) if row.words
    ]
    notes += [f"Skipped: {reason}" for reason in dict.fromkeys(row.skipped.values())]
    remarks = "".join(f"<small>{escape(note)}</small>" for note in notes)
    name = f'<td data-value="{escape(row.id)}">{escape(row.id)}{remarks}</td>'
    cells = [
        f'<td data-value="{row.values[m]}">{row.values[m]:.3f}</td>' if m in row.values else "<td>-</td>"
        for m in metrics
    ]
    return f"<tr>{name}{''.join(cells)}{media}</tr>"
