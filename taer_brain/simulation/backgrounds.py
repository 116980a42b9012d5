"""The noise behind a talker: recordings, babble, and the faults of buildings and electronics."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft

from taer_brain.simulation import augment
from taer_brain.simulation.augment import from_db, log_uniform, unit, wander
from taer_brain.simulation.draws import Recordings, happens
from taer_brain.simulation.machines import machine, tune
from taer_brain.simulation.rooms.responses import room_response

CYCLE_POINTS = 8192


def band_noise(samples: int, low: float, high: float, rng: Generator, rate: int) -> np.ndarray:
    """Steady noise between two frequencies, with edges of a random steepness, at unit RMS."""
    padded = fft.next_fast_len(samples, real=True)
    hertz = fft.rfftfreq(padded, 1 / rate).clip(min=1e-3)
    outside = np.maximum(0, np.maximum(np.log(low / hertz), np.log(hertz / high)))
    shape = np.exp(-rng.uniform(3, 20) * outside).astype(np.float32)
    white = rng.standard_normal(2 * len(shape), np.float32).view(np.complex64)
    return unit(fft.irfft(white * shape, padded)[:samples])


def rumble(samples: int, rng: Generator, rate: int) -> np.ndarray:
    """Traffic, air conditioning or a handled microphone, below the lowest voice."""
    high = log_uniform(rng, 6, 50)
    return band_noise(samples, high * rng.uniform(0.05, 0.8), high, rng, rate)


def hiss(samples: int, rng: Generator, rate: int) -> np.ndarray:
    low = rng.uniform(2000, 0.4 * rate)
    return band_noise(samples, low, low * log_uniform(rng, 1.1, 4), rng, rate)


def whine(samples: int, rng: Generator, rate: int) -> np.ndarray:
    """One to three high tones, as of a coil or a screen, that may drift."""
    tones = np.zeros(samples, np.float32)
    for _ in range(rng.integers(1, 4)):
        drift = rng.choice([0, 0.003]) * wander(samples, samples * 2 // rate, rng)
        cycles = np.cumsum(rng.uniform(1200, 0.48 * rate) * (1 + drift)) / rate
        tones += np.sin(2 * np.pi * (cycles % 1).astype(np.float32)) * rng.uniform(0.2, 1)
    return unit(tones)


def hum(samples: int, rng: Generator, rate: int) -> np.ndarray:
    """Harmonics of the mains, from a dull hum to a dimmer's buzz. The frequency drifts a little."""
    hertz = rng.choice([50, 60]) * rng.choice([1, 2], p=[0.8, 0.2]) * rng.uniform(0.99, 1.01)
    harmonics = np.arange(1, int(log_uniform(rng, 400, 7500) / hertz) + 1)
    sizes = harmonics ** -rng.uniform(0.2, 1.6) * 10 ** (rng.normal(0, rng.uniform(0, 6), len(harmonics)) / 20)
    sizes[1::2] *= rng.choice([1, rng.uniform(0, 0.5)])  # a transformer has mostly odd ones
    cycle = fft.irfft(np.pad(sizes * np.exp(2j * np.pi * rng.random(len(sizes))), (1, 0)), CYCLE_POINTS)
    cycles = np.cumsum(hertz * (1 + rng.uniform(0, 0.001) * wander(samples, samples // rate, rng))) / rate
    return unit(np.interp(cycles, np.arange(CYCLE_POINTS) / CYCLE_POINTS, cycle, period=1).astype(np.float32))


@dataclass
class Backgrounds:
    """The shares are the chances that a background has each fault on top of its other sources."""

    speech: Recordings
    noise: Recordings
    rate: int
    rumble_share: float
    whine_share: float
    hiss_share: float
    machine_share: float = 0.0  # of the sources that would be recordings
    instrument_share: float = 0.0  # likewise
    hum_share: float = 0.0

    def draw(self, rng: Generator, samples: int) -> np.ndarray:
        """One to three sources at unit RMS together, and the faults."""
        count = rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])
        sources = [unit(self.source(rng, samples)) * from_db(rng.uniform(-12, 0)) for _ in range(count)]
        noise = unit(np.sum(sources, 0))
        if rng.random() < 0.3:
            noise += self._steady(rng, samples) * from_db(rng.uniform(-35, -10))
        for fault, share in ((rumble, self.rumble_share), (whine, self.whine_share), (hiss, self.hiss_share)):
            if rng.random() < share:
                alone = rng.random() < 0.25
                noise = noise * (not alone) + fault(samples, rng, self.rate) * from_db(rng.uniform(-12, 8))
        if happens(rng, self.hum_share):
            noise = noise * from_db(rng.uniform(-30, 0)) + hum(samples, rng, self.rate) * from_db(rng.uniform(-6, 12))
        return noise

    def _steady(self, rng: Generator, samples: int) -> np.ndarray:
        return augment.coloured_noise(fft.next_fast_len(samples, real=True), rng, self.rate)[:samples]

    def _maybe_in_room(self, source: np.ndarray, rng: Generator, share: float) -> np.ndarray:
        return augment.convolve(source, room_response(rng, self.rate)) if rng.random() < share else source

    def source(self, rng: Generator, samples: int) -> np.ndarray:
        kind = rng.random()
        if kind < 0.1:
            voices = [unit(self.speech.segment(rng, samples)) for _ in range(rng.integers(4, 10))]
            source = augment.convolve(np.sum(voices, 0), room_response(rng, self.rate))
        elif kind < 0.2:
            source = self._steady(rng, samples)
        else:
            source = self._thing(rng, samples, (kind - 0.2) / 0.8)
        return self._coloured(source, rng)

    def intrusion(self, rng: Generator, samples: int) -> np.ndarray:
        """A source that is neither babble nor steady noise, at unit RMS."""
        return unit(self._coloured(self._thing(rng, samples, rng.random()), rng))

    def _thing(self, rng: Generator, samples: int, kind: float) -> np.ndarray:
        """A machine, an instrument or a recording, as `kind` falls between 0 and 1."""
        if kind < self.machine_share + self.instrument_share:
            make = machine if kind < self.machine_share else tune
            return self._maybe_in_room(make(samples, rng, self.rate), rng, 0.5)
        speed = log_uniform(rng, 0.67, 1.42) if rng.random() < 0.6 else 1
        source = augment.change_speed(self.noise.segment(rng, int(samples * speed) + 8), speed)[:samples]
        return self._maybe_in_room(source, rng, 0.15)

    def _coloured(self, source: np.ndarray, rng: Generator) -> np.ndarray:
        if rng.random() < 0.7:
            source = augment.equalise(source, rng, 14, self.rate)
        if rng.random() < 0.2:
            source = augment.tilt(source, rng, self.rate)
        return augment.fluctuate(source, rng) if rng.random() < 0.15 else source
