"""Where cleaned sound holds speech. A model also keeps some breaths, instruments and animals."""

from typing import NamedTuple

import numpy as np
import soxr

from taer_brain.audio.envelopes import around, usual_power, widened
from taer_brain.engines.stages import Hops, Model, Queue
from taer_brain.framing import RATE

FRAME_RATE = 20
FRAME = RATE // FRAME_RATE
SHORTEST_PERIOD, LONGEST_PERIOD = RATE // 550, RATE // 60  # of a voice, in samples
PERIODIC = 0.6  # a voiced frame's correlation with itself, one period on
LIKELY, SURE = 0.5, 0.9  # the detector's probabilities
SYLLABLE_FRAMES, NEW_SOUND = 3, 0.25  # in speech, the spectrum's shape moves so far in so many frames
AUDIBLE, FAINTEST = 1e-3, 10**-3.5  # of the power nearby, and of the recording's usual power
REACH = FRAME_RATE  # frames on each side that decide whether a sound is speech
LEAST_SURE_FRAMES, LEAST_SURE_SHARE = 3, 0.25  # within that reach
GAP_REACH = 2  # twice as many frames without a voice do not yet end a stretch
LEAST_SHARE, ENOUGH_FRAMES = 0.1, 3 * FRAME_RATE  # of all voiced sound; less speech than both is taken for a slip

_POINTS = 1200
_WINDOW = np.hanning(FRAME)
_HERTZ = np.fft.rfftfreq(_POINTS, 1 / RATE)
_BANDS = np.searchsorted(_HERTZ, np.geomspace(200, 4000, 11))
_PITCH_BAND = (_HERTZ > 50) & (_HERTZ < 2000)
# Close to the weighting by which ITU-R BS.1770 measures loudness.
_WEIGHTS = (_HERTZ**2 / (_HERTZ**2 + 38**2)) ** 2 * (1 + 1.5 * _HERTZ**4 / (_HERTZ**4 + 1680**4))


class Speech(NamedTuple):
    """A value for each frame."""

    powers: np.ndarray
    voiced: np.ndarray  # whether it is a vowel of speech, or the like
    doubtful: np.ndarray  # the same, but in a stretch that may be a sigh as well as a word
    audible: np.ndarray  # against the sound nearby


class Listener:
    """Follows a cleaned signal. `detector` is a live mono model that detects speech."""

    def __init__(self, rate: int, channels: int, detector: Model) -> None:
        stage = detector.start(RATE)
        assert isinstance(stage, Hops)
        self.steps, self.resampler = stage.steps, soxr.ResampleStream(rate, RATE, channels)
        self.waiting = Queue(np.zeros((0, channels), np.float32))
        self.shapes = Queue(np.zeros((SYLLABLE_FRAMES, len(_BANDS) - 1)))
        self.rows = [np.zeros((0, 4), np.float32)]

    def add(self, x: np.ndarray, last: bool = False) -> None:
        """The next (samples, channels)."""
        self.waiting.add(self.resampler.resample_chunk(np.ascontiguousarray(x, np.float32), last))
        frames = self.waiting.pop(len(self.waiting.held) // FRAME * FRAME).reshape(-1, FRAME, x.shape[1])
        powers = np.square(frames, dtype=np.float64).mean(1)
        # A sum of the channels could cancel the voice.
        loudest = frames[np.arange(len(frames)), :, powers.argmax(1)]
        spectra = np.abs(np.fft.rfft(loudest * _WINDOW, _POINTS)) ** 2 + 1e-100
        spectra /= spectra.sum(1, keepdims=True)
        levels = np.sqrt(powers.sum(1) * (spectra @ _WEIGHTS))
        columns = levels, _is_voiced(spectra), self._probabilities(loudest), self._changes(spectra)
        self.rows.append(np.stack(columns, 1, dtype=np.float32))

    def _probabilities(self, frames: np.ndarray) -> np.ndarray:
        found = np.zeros(len(frames))
        for number, frame in enumerate(frames):
            self.steps(frame[:, None])
            found[number] = self.steps.speech_probability
        return found

    def _changes(self, spectra: np.ndarray) -> np.ndarray:
        bands = np.add.reduceat(spectra, _BANDS, 1)[:, :-1]
        shapes = np.sqrt(bands / bands.sum(1, keepdims=True))
        self.shapes.add(shapes)
        return np.linalg.norm(shapes - self.shapes.pop(len(shapes)), axis=1)

    def finish(self) -> Speech | None:
        """None if the signal holds no speech."""
        self.add(self.waiting.held[:0], last=True)
        levels, periodic, probabilities, changes = np.concatenate(self.rows, dtype=np.float64).T
        if not levels.any():
            return None
        powers = levels**2
        audible = (powers > AUDIBLE * around(powers, REACH // 2).max(1)) & (powers > FAINTEST * usual_power(powers))
        voiced = audible & (periodic > 0)
        sure = voiced & (probabilities > SURE) & (changes > NEW_SOUND)
        near = around(sure, REACH).sum(1)
        among_speech = (near >= LEAST_SURE_FRAMES) & (near >= LEAST_SURE_SHARE * around(voiced, REACH).sum(1))
        likely = voiced & among_speech & (probabilities > LIKELY)
        stretches = np.cumsum(~widened(voiced, GAP_REACH))  # each frame's, by number
        spoken = np.bincount(stretches, sure) >= LEAST_SURE_SHARE * np.bincount(stretches, likely)
        speech = likely & spoken[stretches]
        enough = speech.sum() > min(ENOUGH_FRAMES, LEAST_SHARE * voiced.sum())
        return Speech(powers, speech, likely & ~speech, audible) if enough else None


def _correlations(spectra: np.ndarray) -> np.ndarray:
    lags = np.fft.irfft(spectra, _POINTS)[..., : LONGEST_PERIOD + 1]
    return lags / lags[..., :1]


def _is_voiced(spectra: np.ndarray) -> np.ndarray:
    """Whether each power spectrum is of a sound with a voice's pitch."""
    lags = _correlations(spectra * _PITCH_BAND) / _correlations(np.abs(np.fft.rfft(_WINDOW, _POINTS)) ** 2)
    # Any low sound is like itself a moment later. A period comes after the first dip.
    peaks = np.where(np.minimum.accumulate(lags, 1) < 0, lags, 0)
    highest = peaks.max(1, keepdims=True)
    return (highest[:, 0] > PERIODIC) & ((peaks > 0.9 * highest).argmax(1) >= SHORTEST_PERIOD)
