"""Spectrograms and curves, drawn without a display."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import image
from matplotlib.figure import Figure

from taer_brain.audio.reading import Reader
from taer_brain.engines.stages import NOTHING, Model
from taer_brain.evaluation.recordings import Recording, windows
from taer_brain.files import Name, atomic
from taer_brain.framing import FRAMES_PER_SECOND, HOP, RATE
from taer_brain.runtime.files import convert
from taer_brain.runtime.mending import LARGEST_SAMPLE
from taer_brain.runtime.pipeline import Options
from taer_brain.spatial.algebra import Transform

RANGE_DB = 75
COLOURS = "magma"
MOST_COLUMNS = 2000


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
    for block in reader.blocks():
        for channel, picture in before.items():
            picture.push(np.where(np.abs(block[:, channel]) < LARGEST_SAMPLE, block[:, channel], 0))
    pictures = {}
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


def _save(figure: Figure, path: Path, sources: Collection[Name]) -> None:
    with atomic(path, overwrite=True, sources=sources) as partial:
        figure.savefig(partial, dpi=100)
