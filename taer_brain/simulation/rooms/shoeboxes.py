"""The rooms of the paper's recipes and of `taer simulate`: even walls, ideal microphones, sources that stand still."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import Recordings
from taer_brain.simulation.rooms.acoustics import BAND_HERTZ, LEAD, WALL_GAP, Images, Space
from taer_brain.simulation.rooms.microphones import SOUND_SPEED, ideal

SMALLEST, LARGEST = (5, 5, 3), (10, 10, 4)
SHORTEST_RT60, LONGEST_RT60 = 0.05, 1.5
MIXING_SECONDS = 0.08
SOURCES = 4  # the talker, then three places for noise

_RING = np.arange(6) * np.pi / 3
_B_FORMAT = np.vstack([np.zeros(3), np.eye(3)[[1, 2, 0]]])  # W, Y, Z, X with SN3D gains (AmbiX)
# In metres from the array's centre. Channel 0 is the reference.
ARRAYS = {
    "circle": ideal(np.vstack([np.zeros(3), 0.0425 * np.stack([np.cos(_RING), np.sin(_RING), 0 * _RING], 1)])),
    "line": ideal(np.outer(np.arange(-3, 4), [0.05, 0, 0])),
    "ambisonic": ideal(np.repeat([[0, 0, 0], [0.2, 0, 0]], 4, 0), np.vstack([_B_FORMAT, _B_FORMAT])),
}


class Shoebox(Space):
    """As the image method has it: a source radiates evenly, in spheres, and each wall absorbs the same share."""

    def pulses(self, images: Images, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        paths = images.paths[:, None] - self.microphones.places
        lengths = np.linalg.norm(paths, axis=2)
        axes = self.microphones.axes
        patterns = 1 - np.linalg.norm(axes, axis=1) + (paths * axes).sum(2) / lengths
        # By Eyring's formula each reflection costs a mean free path's worth of decay. `response` then takes off what
        # the time since the direct sound costs, so that is given back here.
        free_path = 2 / (1 / self.size).sum()
        metres = np.abs(images.mirrors).sum(1, keepdims=True) * free_path - (lengths - images.direct).clip(0)
        walls = np.exp(-6.91 * metres / SOUND_SPEED / self.rt60[1])
        return patterns * walls * images.direct / lengths, (lengths - images.direct) * (RATE / SOUND_SPEED)


class Room(NamedTuple):
    responses: np.ndarray  # (SOURCES, samples, microphones)
    arrival: int  # the sample at which the talker's direct sound reaches channel 0

    def image(self, sound: np.ndarray, source: int = 0, taps: int | None = None) -> np.ndarray:
        """(samples,) -> (samples, microphones), through the first `taps` of that source's response."""
        return signal.oaconvolve(sound[None], self.responses[source, :taps].T, axes=1).T[: len(sound)]

    def aligned_image(self, dry: np.ndarray) -> np.ndarray:
        """The talker's image, early by the travel time, so that its direct sound in channel 0 lines up with `dry`."""
        return self.image(np.pad(dry, (0, self.arrival)))[self.arrival :]

    def add_noise(self, heard: np.ndarray, noise: Recordings, snr_db: float, rng: Generator) -> np.ndarray:
        """One to three sources. The SNR is that of channel 0, against the reverberant speech."""
        run_in = self.responses.shape[1]  # the noise already fills the room when the clip starts
        sounds = [unit(noise.segment(rng, run_in + len(heard))) for _ in range(rng.integers(1, SOURCES))]
        total = np.sum([self.image(sound, source)[run_in:] for source, sound in enumerate(sounds, 1)], 0)
        return heard + total * (rms(heard[:, 0]) / max(rms(total[:, 0]), 1e-6) / from_db(snr_db))


@dataclass(frozen=True)
class RoomSpec:
    array: str
    rt60: tuple[float, float]
    distance: tuple[float, float] = (0.5, 5.0)

    def __post_init__(self) -> None:
        if not SHORTEST_RT60 <= self.rt60[0] <= self.rt60[1] <= LONGEST_RT60:
            limits = f"{SHORTEST_RT60} to {LONGEST_RT60} s"
            raise InputError(f"RT60 must be a range within {limits}, lower first, not {self.rt60}")

    def draw(self, rng: Generator) -> Room:
        size, rt60 = rng.uniform(SMALLEST, LARGEST), rng.uniform(*self.rt60)
        centre = rng.uniform([1.5, 1.5, 1.0], [size[0] - 1.5, size[1] - 1.5, 1.6])
        room = Shoebox(size, centre, np.full(len(BAND_HERTZ), rt60), MIXING_SECONDS, ARRAYS[self.array])
        places = [self._place(rng, size, centre) for _ in range(SOURCES)]
        responses = np.zeros((SOURCES, len(room.microphones.places), round((rt60 + 0.1) * RATE)), np.float32)
        for own, place in zip(responses, places, strict=True):
            metres = float(np.linalg.norm(place - centre))
            heard = np.pad(room.response(place, rng), ((0, 0), (_travel_samples(metres), 0)))[:, LEAD:]
            own[:, : heard.shape[1]] = heard[:, : own.shape[1]] / metres
        to_reference = float(np.linalg.norm(places[0] - centre - room.microphones.places[0]))
        return Room(responses.swapaxes(1, 2), _travel_samples(to_reference))

    def _place(self, rng: Generator, size: np.ndarray, centre: np.ndarray) -> np.ndarray:
        while True:
            angle, distance, rise = rng.uniform(0, 2 * np.pi), rng.uniform(*self.distance), rng.uniform(-0.3, 0.45)
            flat = np.sqrt(distance**2 - rise**2)
            place = centre + np.array([flat * np.cos(angle), flat * np.sin(angle), rise])
            if (place > WALL_GAP).all() and (place < size - WALL_GAP).all():
                return place


def _travel_samples(metres: float) -> int:
    return round(metres / SOUND_SPEED * RATE)
