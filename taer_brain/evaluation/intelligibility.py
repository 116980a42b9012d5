"""STOI and eSTOI of a long recording: pystoi's steps a piece at a time, with the result of the whole."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pystoi import utils
from pystoi.stoi import BETA, DYN_RANGE, FS, N_FRAME, NFFT, OBM, N

from taer_brain.evaluation.recordings import Recording, windows
from taer_brain.framing import RATE

_HOP = N_FRAME // 2
_WINDOW = np.hanning(N_FRAME + 2)[1:-1]
# Longer than the resampling filter, and a whole number of samples at both rates.
_MARGIN_SAMPLES = RATE // 10
_SEGMENTS_AT_A_TIME = 1000


def long_stoi(reference: Recording, estimate: Recording, extended: bool) -> float:
    """Raises ValueError if there is too little speech."""
    loudness = np.concatenate([np.linalg.norm(frames, axis=1) for frames in _frames(_resampled(reference))])
    speech = loudness > loudness.max() * 10 ** (-DYN_RANGE / 20)
    clean, processed = (sliding_window_view(_band_levels(x, speech), N, axis=0) for x in (reference, estimate))
    total = 0.0
    for start in range(0, len(clean), _SEGMENTS_AT_A_TIME):
        segments = clean[start : start + _SEGMENTS_AT_A_TIME], processed[start : start + _SEGMENTS_AT_A_TIME]
        total += _extended_sum(*segments) if extended else _classic_sum(*segments)
    return total / len(clean)


def _resampled(x: Recording) -> Iterator[np.ndarray]:
    for window, own in windows(x, _MARGIN_SAMPLES, _MARGIN_SAMPLES):
        resampled = utils.resample_oct(window.astype(np.float64), FS, RATE)
        yield resampled[own.start * FS // RATE : -(-own.stop * FS // RATE)]


def _frames(pieces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Windowed. Like pystoi, this leaves out a frame that ends on the last sample."""
    held = np.zeros(0)
    for piece in pieces:
        held = np.concatenate([held, piece])
        if len(held) > N_FRAME:
            frames = sliding_window_view(held[:-1], N_FRAME)[::_HOP]
            yield frames * _WINDOW
            held = held[len(frames) * _HOP :]


def _without_silence(x: Recording, speech: np.ndarray) -> Iterator[np.ndarray]:
    """The frames that `speech` marks, overlapped and added."""
    position, tail = 0, np.zeros((1, _HOP))
    for frames in _frames(_resampled(x)):
        kept = frames[speech[position : position + len(frames)]]
        position += len(frames)
        tails = np.concatenate([tail, kept[:, _HOP:]])
        yield (kept[:, :_HOP] + tails[:-1]).ravel()
        tail = tails[-1:]
    yield tail[0]


def _band_levels(x: Recording, speech: np.ndarray) -> np.ndarray:
    """(frames, third-octave bands)."""
    powers = (np.abs(np.fft.rfft(frames, NFFT)) ** 2 for frames in _frames(_without_silence(x, speech)))
    return np.concatenate([np.sqrt(power @ OBM.T) for power in powers])


def _unit(x: np.ndarray, axis: int) -> np.ndarray:
    centred = x - x.mean(axis, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=axis, keepdims=True) + utils.EPS)


def _classic_sum(clean: np.ndarray, processed: np.ndarray) -> float:
    """The sum of the segments' scores. Both are (segments, bands, frames)."""
    gain = np.linalg.norm(clean, axis=2, keepdims=True) / (np.linalg.norm(processed, axis=2, keepdims=True) + utils.EPS)
    clipped = np.minimum(processed * gain, clean * (1 + 10 ** (-BETA / 20)))
    return float((_unit(clean, 2) * _unit(clipped, 2)).sum() / clean.shape[1])


def _extended_sum(clean: np.ndarray, processed: np.ndarray) -> float:
    return float((_unit(_unit(clean, 2), 1) * _unit(_unit(processed, 2), 1)).sum() / N)
