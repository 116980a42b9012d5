"""A finished level: talkers evened out, one loudness and a ceiling on true peaks."""

import warnings
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from taer_brain.audio.filters import SILENT_LUFS, measure, with_true_peaks_under
from taer_brain.audio.spool import Spool
from taer_brain.engines.stages import Model
from taer_brain.errors import AudioWarning
from taer_brain.runtime.levelling import levelling_gains
from taer_brain.runtime.speech import FRAME_RATE, Listener

# Under -1 dBTP, with room for the differences between meters, and for a lossy codec's error.
CEILING, LOSSY_CEILING = 10 ** (-1.25 / 20), 10 ** (-2 / 20)
HIGHEST_PEAK = 10 ** (-1.15 / 20)
LEAST_SPEECH = 1e-3  # of the input's energy
TOLERANCE, PROMISED, MOST_TRIES = 0.05, 0.5, 8  # LU
# What the limiter may take without being made up for. Each further tenth costs stressed syllables several times that.
SHORTFALL, LOSSY_SHORTFALL = 0.2, 0.05


class Finisher:
    """Holds a signal in `file`, since its loudness is known only at its end. `pulse` is called between blocks."""

    def __init__(
        self, rate: int, channels: int, layout: str | None, detector: Model, file: IO[bytes], pulse: Callable[[], None]
    ) -> None:
        self.rate, self.channels, self.layout, self.pulse = rate, channels, layout, pulse
        self.spool, self.listener = Spool(file, channels), Listener(rate, channels, detector)
        self.given_energy, self.speech_energy = 0.0, 0.0

    def add(self, given: np.ndarray, speech: np.ndarray, output: np.ndarray) -> None:
        """The next (samples, channels) of the input, and of the output before and after the attenuation limit."""
        if len(output):
            self.spool.add(output)
            self.listener.add(speech)
            self.speech_energy += np.square(speech, dtype=np.float64).sum()
            self.given_energy += len(given) * given.var(0, np.float64).sum()

    def finish(self, lufs: float, name: str, lossy: bool = False) -> Iterator[np.ndarray]:
        """All that was added, at that loudness."""
        speech, found = self.listener.finish(), SILENT_LUFS
        if speech and self.speech_energy > LEAST_SPEECH * self.given_energy:
            gains = levelling_gains(speech)
            # The meter ignores what is very quiet, so it starts from a usual level.
            scale = 0.1 / np.sqrt(np.mean((gains**2 * speech.powers)[speech.voiced]))
            found, _ = measure(self._read(scale * gains), self.rate, self.channels, self.layout)
        if not speech or found <= SILENT_LUFS:
            warnings.warn(f"{name} holds too little speech to have a loudness; its level is kept", AudioWarning, 2)
            return self._read(np.ones(1))
        # The limiter takes a little loudness away, which the next try makes up for.
        ceiling, least = (LOSSY_CEILING, lufs - LOSSY_SHORTFALL) if lossy else (CEILING, lufs - SHORTFALL)
        for tries in range(MOST_TRIES):
            if tries == 1:
                gains = levelling_gains(speech, found - lufs)  # it took nothing from the pauses
            scale *= 10 ** ((max(0, least - found) if tries else lufs - found) / 20)
            found, peak = measure(self._limited(scale * gains, ceiling), self.rate, self.channels, self.layout)
            if peak > HIGHEST_PEAK:
                ceiling *= CEILING / peak
            elif found > least - TOLERANCE:
                break
        if abs(found - lufs) > PROMISED:
            warnings.warn(f"{name} reaches only {found:.1f} LUFS without clipping; ask for less", AudioWarning, 2)
        return self._limited(scale * gains, ceiling)

    def _read(self, gains: np.ndarray) -> Iterator[np.ndarray]:
        for block in self.spool.scaled(gains, self.rate / FRAME_RATE):
            self.pulse()
            yield block

    def _limited(self, gains: np.ndarray, ceiling: float) -> Iterator[np.ndarray]:
        return with_true_peaks_under(ceiling, self._read(gains), self.rate, self.channels)
