"""Shoebox rooms by the image method, and a cached bank of them."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import loky
import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from taer_brain.errors import InputError
from taer_brain.files import atomic
from taer_brain.framing import RATE
from taer_brain.simulation.draws import generator
from taer_brain.simulation.microphones import SOUND_SPEED

FILTER_DELAY = 40  # pyroomacoustics delays every response by half its interpolation filter
SMALLEST, LARGEST = (5, 5, 3), (10, 10, 4)
LONGEST_RT60 = 1.5
SOURCES = 4  # the talker, then three places for noise

_RING = np.arange(6) * np.pi / 3
# Metres from the array's centre. Channel 0 is the reference.
ARRAYS = {
    "circle": np.vstack([np.zeros(3), 0.0425 * np.stack([np.cos(_RING), np.sin(_RING), 0 * _RING], 1)]),
    "line": np.outer(np.arange(-3, 4), [0.05, 0, 0]),
    # Two first-order microphones, each W, Y, Z, X with SN3D gains (AmbiX).
    "ambisonic": np.repeat([[0, 0, 0], [0.2, 0, 0]], 4, 0),
}


class Room(NamedTuple):
    responses: np.ndarray  # (SOURCES, samples, microphones)
    arrival: int  # the sample at which the talker's direct sound reaches channel 0


@dataclass(frozen=True)
class RoomSpec:
    array: str
    rt60: tuple[float, float]
    distance: tuple[float, float] = (0.5, 5.0)
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0.05 <= self.rt60[0] <= self.rt60[1] <= LONGEST_RT60:
            raise InputError(f"RT60 must be a range within 0.05 to {LONGEST_RT60} s, lower first, not {self.rt60}")

    def draw(self, rng: Generator) -> Room:
        import pyroomacoustics as pra

        size, rt60 = rng.uniform(SMALLEST, LARGEST), rng.uniform(*self.rt60)
        try:
            absorption, order = pra.inverse_sabine(rt60, size)
        except ValueError:
            # Sabine's formula cannot reach the shortest times; Eyring's can.
            absorption, order = 1 - np.exp(-0.161 / (2 * (1 / size).sum() * rt60)), 20
        centre = rng.uniform([1.5, 1.5, 1.0], [size[0] - 1.5, size[1] - 1.5, 1.6])
        microphones, places = centre + ARRAYS[self.array], [self._place(rng, size, centre) for _ in range(SOURCES)]
        patterns = None
        if self.array == "ambisonic":
            axes = [pra.directivities.FigureEight(np.eye(3)[axis]) for axis in (1, 2, 0)]
            patterns = [pra.directivities.Omnidirectional(), *axes] * 2
        found = []
        for place in places:  # one at a time: the images of one source can take a gigabyte
            room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=order)
            room.add_microphone_array(pra.MicrophoneArray(microphones.T, RATE, directivity=patterns))
            room.add_source(place).compute_rir()
            found.append([response[FILTER_DELAY:] for (response,) in room.rir])
        responses = np.zeros((SOURCES, round((rt60 + 0.1) * RATE), len(microphones)), np.float32)
        for source, channel in np.ndindex(SOURCES, len(microphones)):
            response = found[source][channel][: responses.shape[1]]
            responses[source, : len(response), channel] = response
        return Room(responses, round(float(np.linalg.norm(places[0] - microphones[0])) / SOUND_SPEED * RATE))

    def _place(self, rng: Generator, size: np.ndarray, centre: np.ndarray) -> np.ndarray:
        while True:
            angle, distance, rise = rng.uniform(0, 2 * np.pi), rng.uniform(*self.distance), rng.uniform(-0.3, 0.45)
            flat = np.sqrt(distance**2 - rise**2)
            place = centre + np.array([flat * np.cos(angle), flat * np.sin(angle), rise])
            if (place > 0.3).all() and (place < size - 0.3).all():
                return place


class Bank:
    """`count` rooms on disk. A room depends on the spec, the split and its number alone, so a bank can grow."""

    def __init__(self, spec: RoomSpec, split: str, count: int, cache_folder: Path) -> None:
        self.spec, self.split, self.count = spec, split, count
        self.folder = cache_folder.absolute() / "rooms" / hashlib.sha1(repr(spec).encode()).hexdigest()[:12]
        missing = [number for number in range(count) if not self._path(number).exists()]
        workers = min(8, loky.cpu_count(), len(missing) // 4)
        progress = {"desc": f"Simulating {split} rooms", "total": len(missing), "leave": False, "disable": None}
        if workers > 1:
            with loky.ProcessPoolExecutor(workers, env={"PRA_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}) as pool:
                list(tqdm(pool.map(self._simulate, missing), **progress))
        else:
            list(tqdm(map(self._simulate, missing), **progress))

    def room(self, number: int) -> Room:
        with np.load(self._path(number % self.count)) as stored:
            return Room(stored["responses"], int(stored["arrival"]))

    def _path(self, number: int) -> Path:
        return self.folder / f"{self.split}_{number:05d}.npz"

    def _simulate(self, number: int) -> None:
        room = self.spec.draw(generator(self.spec.seed, f"{self.split} rooms", 0, number))
        with atomic(self._path(number), overwrite=True) as partial:
            np.savez(partial, **room._asdict())
