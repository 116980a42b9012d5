"""Noise with a pitch: horns, sirens, alarms, motors, struck things and instruments.

A model that keeps song keeps these too, unless it hears many of them. They lack a voice's formants and jitter.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

from taer_brain.simulation.augment import convolve, faded, from_db, log_uniform, unit, wander

CYCLE_SAMPLES = 4096
MOST_HARMONICS = 120


def _contour(seconds: np.ndarray, rng: Generator) -> np.ndarray:
    """Octaves about the middle pitch, at these times."""
    beats = seconds * log_uniform(rng, 0.15, 5) + rng.random()
    kind = rng.choice(["steady", "siren", "two tones", "run-up", "motor"], p=[0.35, 0.2, 0.1, 0.15, 0.2])
    if kind == "siren":
        return rng.uniform(0.15, 0.6) * signal.sawtooth(2 * np.pi * beats, rng.uniform(0.1, 1))
    if kind == "two tones":
        return rng.uniform(0.1, 0.3) * signal.square(2 * np.pi * beats)
    if kind == "run-up":
        return rng.uniform(-1.5, 1) * np.exp(-seconds / log_uniform(rng, 0.3, 4))
    if kind == "motor":
        return log_uniform(rng, 0.01, 0.3) * wander(len(seconds), round(seconds[-1] * rng.uniform(0.3, 2)), rng)
    return np.zeros(len(seconds))


def _harmonics(hertz: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """A tone on this pitch curve. Each harmonic keeps its own level wherever the pitch goes, unlike a voice's."""
    numbers = np.arange(1, np.clip(int(0.5 * rate / hertz.max()), 1, MOST_HARMONICS) + 1)
    levels_db = rng.uniform(-12, 1) * np.log2(numbers) + rng.normal(0, rng.uniform(3, 10), len(numbers))
    levels_db[1::2] -= rng.choice([0, 25], p=[0.75, 0.25])
    spectrum = 10 ** (levels_db / 20) * np.exp(2j * np.pi * rng.random(len(numbers)))
    cycle = unit(fft.irfft(np.pad(spectrum, (1, 0)), CYCLE_SAMPLES))
    return np.interp(np.cumsum(hertz / rate) % 1, np.arange(CYCLE_SAMPLES + 1) / CYCLE_SAMPLES, [*cycle, cycle[0]])


def _bursts(seconds: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """A gain that goes on and off, in a rhythm or at will."""
    period, regular = log_uniform(rng, 0.12, 2.5), rng.random() < 0.5
    count = int(seconds[-1] / period) + 2
    lengths = np.tile(rng.uniform(0.2, 1, 2), 3 * count) if regular else rng.uniform(0.2, 1.5, 6 * count)
    on = np.searchsorted(np.cumsum(lengths * period), seconds) % 2 == rng.integers(2)
    return ndimage.uniform_filter1d(on.astype(np.float32), round(log_uniform(rng, 0.002, 0.06) * rate))


def tones(samples: int, rng: Generator, rate: int) -> np.ndarray:
    """One to three tones that move together."""
    seconds = np.arange(samples) / rate
    hertz = log_uniform(rng, 70, 2500) * 2 ** _contour(seconds, rng)
    intervals = [1, *rng.uniform(1.01, 1.5, rng.choice(3, p=[0.65, 0.25, 0.1]))]
    sound = unit(np.sum([_harmonics(np.minimum(hertz * x, 0.45 * rate), rng, rate) for x in intervals], 0))
    sound += rng.standard_normal(samples) * from_db(rng.uniform(-60, -12))
    return sound * _bursts(seconds, rng, rate) if rng.random() < 0.5 else sound


def tune(samples: int, rng: Generator, rate: int) -> np.ndarray:
    """One instrument, blown, bowed or plucked. Its notes change at once and hold their pitch, where a voice glides."""
    beat = log_uniform(rng, 0.12, 0.9) * rate
    lengths = (beat * rng.choice([1, 1, 2, 3], int(samples / beat) + 2)).astype(int)
    lengths = lengths[: np.searchsorted(np.cumsum(lengths), samples) + 1]
    semitones = np.repeat(np.cumsum(rng.integers(-4, 5, len(lengths))).clip(-12, 12), lengths)[:samples]
    vibrato = rng.choice([0, rng.uniform(0, 0.3)]) * np.sin(2 * np.pi * rng.uniform(4, 7) / rate * np.arange(samples))
    sound = _harmonics(log_uniform(rng, 90, 1200) * 2 ** ((semitones + vibrato) / 12), rng, rate)
    decay = rng.choice([0, log_uniform(rng, 1, 10)], p=[0.65, 0.35]) / rate
    edge = round(log_uniform(rng, 0.003, 0.06) * rate)
    notes = [faded(np.exp(-decay * np.arange(length)), edge, edge) * rng.uniform(0.6, 1) for length in lengths]
    breath = rng.standard_normal(samples) * from_db(rng.uniform(-60, -20))
    return ((sound + breath) * np.concatenate(notes)[:samples]).astype(np.float32)


def _ring(rng: Generator, rate: int) -> np.ndarray:
    """One stroke: a click, and modes that are no multiples of each other."""
    decay_seconds = log_uniform(rng, 0.004, 0.4)
    seconds = np.arange(round(7 * decay_seconds * rate), dtype=np.float32) / rate
    lowest = log_uniform(rng, 90, 3000)
    stroke = rng.standard_normal(len(seconds)) * np.exp(-seconds / log_uniform(rng, 0.001, 0.02)) * rng.uniform(0, 3)
    for _ in range(rng.integers(2, 10)):
        fading = np.exp(-seconds / (decay_seconds * rng.uniform(0.2, 1)))
        stroke += np.sin(2 * np.pi * log_uniform(rng, lowest, 0.48 * rate) * seconds) * fading * rng.exponential()
    return unit(stroke)


def strokes(samples: int, rng: Generator, rate: int) -> np.ndarray:
    """Dishes, bells or tools: a few objects, each struck now and then."""
    sound = np.zeros(samples, np.float32)
    for _ in range(rng.integers(1, 4)):
        count = 1 + rng.poisson(log_uniform(rng, 0.3, 5) * samples / rate)
        hits = np.zeros(samples, np.float32)
        hits[rng.integers(samples, size=count)] = rng.lognormal(0, 0.7, count)
        sound += convolve(hits, _ring(rng, rate).astype(np.float32))
    return sound


def machine(samples: int, rng: Generator, rate: int) -> np.ndarray:
    make = tones if rng.random() < 0.75 else strokes
    return make(samples, rng, rate).astype(np.float32)
