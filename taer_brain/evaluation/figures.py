"""Spectrograms and curves, drawn without a display."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, image
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from taer_brain.audio.reading import Reader
from taer_brain.engines.stages import NOTHING, Model
from taer_brain.evaluation.recordings import Recording, windows
from taer_brain.evaluation.runs import Curves
from taer_brain.files import Name, atomic
from taer_brain.framing import FRAMES_PER_SECOND, HOP, RATE
from taer_brain.runtime.files import convert
from taer_brain.runtime.mending import Mender
from taer_brain.runtime.pipeline import Options
from taer_brain.spatial.algebra import Transform
from taer_brain.text.writing import as_field

RANGE_DB = 75
COLOURS = "magma"
MOST_COLUMNS = 2000
STAGE_LINES: dict[str, Any] = {"train": {"marker": ".", "linestyle": "--"}, "valid": {"marker": "o", "linestyle": "-"}}


def magnitudes(audio: np.ndarray, hop: int = HOP) -> np.ndarray:
    """(samples,) -> (bins, frames)."""
    return np.abs(Transform(2 * hop, hop).forward(audio[:, None])[..., 0])


class Picture:
    """A spectrogram that grows piece by piece. A long one keeps the peaks of neighbouring frames."""

    def __init__(self, samples: int, rate: int = RATE) -> None:
        self.rate, self.seconds, self.hop = rate, samples / rate, rate // FRAMES_PER_SECOND
        self._frames, self._position = -(-samples // self.hop), 0
        self._step = -(-self._frames // MOST_COLUMNS)
        self._held = np.zeros(self.hop, np.float32)
        self.peaks = np.zeros((self.hop + 1, -(-self._frames // self._step)), np.float32)

    def add(self, spectrum: np.ndarray) -> None:
        """The next (bins, frames)."""
        new = spectrum[:, : self._frames - self._position]
        columns = (self._position + np.arange(new.shape[1])) // self._step
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        touched = columns[starts]
        self.peaks[:, touched] = np.maximum(self.peaks[:, touched], np.maximum.reduceat(new, starts, 1))
        self._position += new.shape[1]

    def push(self, audio: np.ndarray, last: bool = False) -> None:
        """The next (samples,)."""
        held = np.concatenate([self._held, audio, np.zeros(self.hop * last, np.float32)])
        hops = len(held) // self.hop
        self.add(magnitudes(held, self.hop)[:, 1:hops])
        self._held = held[(hops - 1) * self.hop :]

    @classmethod
    def of(cls, audio: Recording) -> "Picture":
        picture = cls(len(audio))
        for window, _ in windows(audio, 0, 0):
            picture.push(window)
        picture.push(NOTHING, last=True)
        return picture


def draw_cleaning(reader: Reader, model: Model, options: Options) -> dict[str, Picture]:
    """Each channel before and after, at the file's own rate. The cleaning is that of `taer enhance`."""
    rate, channels, samples = reader.header
    separate = options.separate and model.channels == 1
    shown = range(channels) if separate or options.channels == "mix" else [options.reference]
    before = {channel: Picture(samples, rate) for channel in shown}
    after = [Picture(samples, rate) for _ in range(channels if separate else 1)]

    def watch(block: np.ndarray, _: int) -> None:
        for picture, column in zip(after, block.T, strict=True):
            picture.push(column)

    convert(reader.path, None, model, options, watch)
    for block in map(Mender(live=False), reader.blocks()):
        for channel, picture in before.items():
            picture.push(block[:, channel])
    pictures: dict[str, Picture] = {}
    for channel, picture in before.items():
        label = f", channel {channel}" * (channels > 1)
        pictures |= {f"Input{label}": picture} | ({f"Enhanced{label}": after[channel]} if separate else {})
    pictures |= {} if separate else {"Enhanced": after[0]}
    for picture in pictures.values():
        picture.push(NOTHING, last=True)
    return pictures


def _decibels(pictures: Iterable[Picture]) -> list[np.ndarray]:
    """On one scale, whose top is the loudest bin of all."""
    peaks = [picture.peaks for picture in pictures]
    top = max(1e-20, *(float(own.max()) for own in peaks))
    return [20 * np.log10(own / top + 1e-9) for own in peaks]


def save_thumbnails(spectra: Mapping[Path, Picture]) -> None:
    for path, picture in zip(spectra, _decibels(spectra.values()), strict=True):
        image.imsave(path, picture, vmin=-RANGE_DB, vmax=0, cmap=COLOURS, origin="lower")


def save_spectrograms(path: Path, spectra: Mapping[str, Picture], sources: Collection[Name]) -> None:
    columns = 2 if len(spectra) % 2 == 0 else 1
    figure = Figure((10, 0.4 + 2.2 * len(spectra) / columns), layout="constrained")
    panels = figure.subplots(len(spectra) // columns, columns, sharex=True, sharey=True, squeeze=False)
    for panel, (title, spectrum), picture in zip(
        panels.flat, spectra.items(), _decibels(spectra.values()), strict=True
    ):
        extent = (0, spectrum.seconds, 0, spectrum.rate / 2000)
        drawn = panel.imshow(picture, COLOURS, aspect="auto", vmin=-RANGE_DB, vmax=0, origin="lower", extent=extent)
        panel.set(title=title, xlabel="seconds", ylabel="kHz")
        panel.label_outer()
    figure.colorbar(drawn, ax=panels, label="dB")
    _save(figure, path, sources)


def save_errors(
    path: Path, frequency_hz: Sequence[float], errors: Mapping[str, Sequence[float]], sources: Collection[Name]
) -> None:
    figure = Figure((7, 4), layout="constrained")
    panel = figure.subplots()
    for order, error in errors.items():
        panel.plot(np.divide(frequency_hz, 1000), 10 * np.log10(np.add(error, 1e-20)), label=f"Q = {order}")
    panel.set(xlabel="kHz", ylabel="mean squared error of the compressed spectrum (dB)")
    panel.grid(alpha=0.3)
    panel.legend()
    _save(figure, path, sources)


def save_curves(path: Path, runs: Mapping[str, Curves], sources: Collection[Name]) -> None:
    """A panel for the loss and for each metric, and a colour for each run."""
    titles = list(dict.fromkeys(name for curves in runs.values() for _, name in curves))
    columns = min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure = Figure((1 + 4.5 * columns, 3.4 * rows + 0.25 * len(runs)), layout="constrained")
    panels = {title: figure.add_subplot(rows, columns, number) for number, title in enumerate(titles, 1)}
    count = len(runs)
    colours = colormaps["tab10"](np.arange(count)) if count <= 10 else colormaps["turbo"](np.linspace(0, 1, count))
    for colour, curves in zip(colours, runs.values(), strict=True):
        for (stage, name), points in curves.items():
            panels[name].plot(list(points), list(points.values()), color=colour, markersize=4, **STAGE_LINES[stage])
    for title, panel in panels.items():
        panel.set(xlabel="steps", ylabel=_literal(title))
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.grid(alpha=0.3)
    handles = [Line2D([], [], color=colour) for colour in colours]
    handles += [Line2D([], [], color="grey", **line) for line in STAGE_LINES.values()]
    figure.legend(handles, [*map(_literal, runs), "training", "validation"], loc="outside lower center", ncols=2)
    _save(figure, path, sources)


def _literal(text: str) -> str:
    """Matplotlib takes what stands between dollars for a formula, and older ones hide a leading underscore."""
    return f" {as_field(text)} ".replace("$", r"\$").encode(errors="replace").decode()


def _save(figure: Figure, path: Path, sources: Collection[Name]) -> None:
    with atomic(path, overwrite=True, sources=sources) as partial:
        figure.savefig(partial, dpi=100)
