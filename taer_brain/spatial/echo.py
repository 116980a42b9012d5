"""One distinct echo, taken out by a linear filter.

It overlaps the voice in time and frequency, so even the ideal gain per bin takes only some 10 dB of it. But it ripples
the spectrum evenly, which is one peak in the cepstrum. The values around that peak are the echo's own response.
"""

from math import ceil

import numpy as np

from taer_brain.framing import FRAMES_PER_SECOND
from taer_brain.spatial.algebra import TINY, Transform

SHORTEST_SECONDS, LONGEST_SECONDS = 0.04, 0.5
SPREAD_SECONDS = 0.002  # of the response, on either side of its peak
VOICE_HERTZ = 4000  # the search keeps below this, where even a telephone has sound
LEAST_PEAK, LEAST_PROMINENCE = 0.06, 2  # the second is against the highest peak that is not this echo's
LARGEST_GAIN = 0.9  # the inverse filter of a louder echo would ring on
RING_SECONDS = 4
CHOICE_FRAMES, GLIDE_FRAMES = 41, 5


def without_echo(x: np.ndarray, rate: int, past: np.ndarray) -> np.ndarray:
    """Some seconds of one channel -> the same. Without a distinct echo, that is `x` itself.

    `past` is what came just before, and may still echo.
    """
    seconds = max(1, ceil(len(x) / rate))
    delay = _delay(_cepstrum(np.fft.rfft(x, seconds * rate)[: VOICE_HERTZ * seconds + 1]), len(x) / rate)
    if delay is None:
        return x
    size = (ceil(len(past) / rate) + seconds + RING_SECONDS) * rate
    distance = np.abs(np.arange(size) / rate - delay) / SPREAD_SECONDS
    echo = np.fft.rfft(_cepstrum(np.fft.rfft(x, size)) * np.clip(2 - 2 * distance, 0, 1))
    echo /= np.maximum(1, np.abs(echo) / LARGEST_GAIN)
    y = np.fft.irfft(np.fft.rfft(np.r_[past, x], size) / (1 + echo))[len(past) :][: len(x)]
    return (x + _share(x, y, rate) * (y - x)).astype(np.float32)


def _cepstrum(spectrum: np.ndarray) -> np.ndarray:
    return np.fft.irfft(2 * np.log(np.abs(spectrum) + TINY))


def _delay(cepstrum: np.ndarray, duration: float) -> float | None:
    """In seconds. A hum, a held note or a loop gives a row of peaks, so an echo's must stand alone."""
    rate = 2 * VOICE_HERTZ
    heights = np.abs(cepstrum[: round(min(LONGEST_SECONDS, duration / 2) * rate)])
    first, spread = round(SHORTEST_SECONDS * rate), round(SPREAD_SECONDS * rate)
    if len(heights) <= first:
        return None
    peak = first + int(heights[first:].argmax())
    others, twice = heights.copy(), slice(2 * peak - spread, 2 * peak + spread)
    others[twice] = cepstrum[: len(others)][twice]  # there an echo gives a dip, and a loop a peak
    others[:first] = others[peak - spread : peak + spread] = 0
    of_pitch = heights[first // 2 : first].max()
    return peak / rate if heights[peak] > max(LEAST_PEAK, of_pitch, LEAST_PROMINENCE * others.max()) else None


def _share(x: np.ndarray, y: np.ndarray, rate: int) -> np.ndarray:
    """One where `y` has the emptier spectrum, and zero elsewhere: the filter would give an echo to a talker without."""
    hop = rate // FRAMES_PER_SECOND
    given, filtered = np.sqrt(np.abs(Transform(2 * hop, hop).forward(np.stack([x, y], 1)))).sum(0).T
    helps = _smoothed(given - filtered, CHOICE_FRAMES) > 0
    return np.interp(np.arange(len(x)) / hop, np.arange(len(helps)), _smoothed(helps, GLIDE_FRAMES))


def _smoothed(x: np.ndarray, frames: int) -> np.ndarray:
    return np.convolve(np.pad(x, frames // 2, "edge"), np.full(frames, 1 / frames), "valid")
