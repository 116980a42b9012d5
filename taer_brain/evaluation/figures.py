"""Spectrograms and curves, drawn without a display."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import image
from matplotlib.figure import Figure

from taer_brain.evaluation.recordings import Recording, windows
from taer_brain.files import Name, atomic
from taer_brain.framing import BINS, FRAMES_PER_SECOND, HOP, RATE, WINDOW
from taer_brain.spatial.algebra import Transform

RANGE_DB = 75
COLOURS = "magma"
MOST_COLUMNS = 2000


def magnitudes(audio: np.ndarray) -> np.ndarray:
    """(samples,) at 16 kHz -> (bins, frames)."""
    return np.abs(Transform(WINDOW, HOP).forward(audio[:, None])[..., 0])


class Picture:
    """A spectrogram that grows piece by piece. A long one keeps the peaks of neighbouring frames."""

    def __init__(self, samples: int) -> None:
        self.frames, self._position = -(-samples // HOP), 0
        self._step = -(-self.frames // MOST_COLUMNS)
        self.peaks = np.zeros((BINS, -(-self.frames // self._step)))

    def add(self, spectrum: np.ndarray, own: slice) -> None:
        """The (bins, frames) of a window, and which of its samples are new."""
        new = spectrum[:, own.start // HOP : -(-own.stop // HOP)]
        columns = (self._position + np.arange(new.shape[1])) // self._step
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        touched = columns[starts]
        self.peaks[:, touched] = np.maximum(self.peaks[:, touched], np.maximum.reduceat(new, starts, 1))
        self._position += new.shape[1]

    @classmethod
    def of(cls, audio: Recording) -> "Picture":
        picture = cls(len(audio))
        for window, own in windows(audio, HOP, HOP):
            picture.add(magnitudes(window), own)
        return picture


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
        extent = (0, spectrum.frames / FRAMES_PER_SECOND, 0, RATE / 2000)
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
