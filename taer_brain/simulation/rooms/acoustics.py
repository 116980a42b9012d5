"""A room's responses in milliseconds of work: mirror images at first, then a diffuse tail that decays by band."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft

from taer_brain.framing import RATE
from taer_brain.simulation.rooms.microphones import SOUND_SPEED, Microphones, directions

SMALLEST, LARGEST = (3.5, 3, 2.4), (14, 10, 4.5)
WALL_GAP = 0.3
BAND_HERTZ = (125, 500, 2000, 8000)
BAND_DECAY = ((0.8, 1.3), (1, 1), (0.7, 1), (0.35, 0.7))  # each band's reverberation time against that at 500 Hz
LEAD = 32  # the sample at which the direct sound reaches the array's centre
SINC_REACH = 8
MIRRORS = np.array(list(product(range(-4, 5), repeat=3)))


class Images(NamedTuple):
    """The source and its mirror images that arrive early."""

    mirrors: np.ndarray  # (images, 3): how many rooms away each lies, along each axis
    paths: np.ndarray  # (images, 3): from the array's centre to each
    direct: float  # metres to the source itself


@dataclass
class Space:
    size: np.ndarray  # metres
    centre: np.ndarray  # of the array
    rt60: np.ndarray  # seconds, in each band
    mixing_seconds: float  # after the direct sound, until all that arrives is scattered
    microphones: Microphones

    @classmethod
    def draw(cls, microphones: Microphones, rt60: float, rng: Generator) -> "Space":
        """Rooms that ring longer tend to be larger."""
        share = np.clip(rng.uniform(-0.3, 0.4, 3) + 0.55 * rt60, 0, 1)
        size = SMALLEST + share * np.subtract(LARGEST, SMALLEST)
        centre = rng.uniform([0.8, 0.8, 0.8], [size[0] - 0.8, size[1] - 0.8, 1.7])
        return cls(size, centre, rt60 * rng.uniform(*np.transpose(BAND_DECAY)), rng.uniform(0.03, 0.08), microphones)

    def place(self, distance: float, rng: Generator) -> np.ndarray:
        """A point so far from the array, or nearer if the room is too small."""
        while True:
            towards = directions(1, rng)[0] * [1, 1, 0.25]
            point = self.centre + distance * towards / np.linalg.norm(towards)
            if (point > WALL_GAP).all() and (point < self.size - WALL_GAP).all():
                return point
            distance *= 0.99

    def response(self, source: np.ndarray, rng: Generator) -> np.ndarray:
        """(capsules, samples), with the direct sound at `LEAD`."""
        samples = fft.next_fast_len(LEAD + round(RATE * max(0.8 * self.rt60.max(), 0.12)), real=True)
        seconds = np.maximum(np.arange(samples, dtype=np.float32) - LEAD, 0) / RATE
        scattered = np.minimum(seconds / self.mixing_seconds, 1)
        lossless = self._images(source, samples, rng) * np.sqrt(1 - scattered)
        lossless += self._tail(source, samples, rng) * np.sqrt(scattered)

        octaves = np.log2(fft.rfftfreq(samples, 1 / RATE).clip(1))
        spectrum = fft.rfft(lossless)
        response = np.zeros_like(lossless)
        for own, rt60 in zip(np.eye(len(BAND_HERTZ)), self.rt60.tolist(), strict=True):
            band = np.interp(octaves, np.log2(BAND_HERTZ), own).astype(np.float32)
            response += fft.irfft(spectrum * band, samples) * np.exp(seconds * (-6.91 / rt60))
        return response

    def pulses(self, images: Images, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each image's gain at each capsule, and its samples after `LEAD`. A source radiates more to its front."""
        mirrors, paths, direct = images
        lengths = np.linalg.norm(paths, axis=1)
        arrivals, reflected = paths / lengths[:, None], mirrors.any(1)
        facing = 0.9 * directions(1, rng)[0] - arrivals[~reflected][0]
        radiated = 0.98 - 0.35 * (arrivals * (1 - 2 * (mirrors % 2))) @ (facing / np.linalg.norm(facing))
        walls = np.where(reflected, np.exp(rng.normal(-0.1, 0.25, len(lengths))), 1)
        gains = (radiated * walls * direct / lengths)[:, None] * self.microphones.gains(arrivals)
        return gains, (lengths[:, None] - direct) * (RATE / SOUND_SPEED) + self.microphones.delays(arrivals)

    def _images(self, source: np.ndarray, samples: int, rng: Generator) -> np.ndarray:
        """The direct sound and the early reflections."""
        paths = MIRRORS * self.size + np.where(MIRRORS % 2, self.size - source, source) - self.centre
        direct = float(np.linalg.norm(source - self.centre))
        early = np.linalg.norm(paths, axis=1) < direct + self.mixing_seconds * SOUND_SPEED
        gains, delays = self.pulses(Images(MIRRORS[early], paths[early], direct), rng)
        times = LEAD + delays

        taps = times.astype(int)[..., None] + np.arange(1 - SINC_REACH, SINC_REACH + 1)
        offsets = taps - times[..., None]
        pulses = gains[..., None] * np.sinc(offsets) * np.cos(offsets * (np.pi / 2 / SINC_REACH)) ** 2
        rows = [np.bincount(taps[:, m].ravel(), pulses[:, m].ravel(), samples) for m in range(gains.shape[1])]
        return np.array(rows, np.float32)

    def _tail(self, source: np.ndarray, samples: int, rng: Generator) -> np.ndarray:
        """Without losses, the images that arrive in a second carry 4 pi c / V of a source's energy at 1 m."""
        direct = np.linalg.norm(source - self.centre)
        density = 4 * np.pi * SOUND_SPEED / self.size.prod() / RATE
        lost_on_the_way = np.exp(-6.91 * direct / SOUND_SPEED / self.rt60[1])
        white = rng.standard_normal((len(self.microphones.places), samples), np.float32)
        tail = fft.irfft(self.microphones.diffuse(fft.rfft(white)), samples)
        return tail * np.float32(direct * np.sqrt(density) * lost_on_the_way)
