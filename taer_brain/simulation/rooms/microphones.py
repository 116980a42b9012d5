"""Microphone arrays as they are built: spaced capsules that do not quite match, behind a mixing matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.spatial.transform import Rotation

from taer_brain.framing import RATE
from taer_brain.simulation.augment import from_db, wander

SOUND_SPEED = 343.0
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
GAIN_MISMATCH_DB, PHASE_MISMATCH_DEGREES = 1.0, 4.0  # standard deviations
SELF_NOISE_DB = (-50, -28)  # of each capsule, against what it hears
FIELD_DIRECTIONS, FIELD_BINS = 96, 129
IDEAL_FIELD_DIRECTIONS = 2000
# From AmbiX, which is W, Y, Z, X with SN3D gains.
CONVENTIONS = {
    "AmbiX": np.eye(4),
    "FuMa": np.diag([0.5**0.5, 1, 1, 1]) @ np.eye(4)[[0, 3, 1, 2]],
    "N3D": np.diag([1, *[3**0.5] * 3]),
}


def directions(count: int, rng: Generator) -> np.ndarray:
    """(count, 3): unit vectors that favour no direction."""
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@dataclass
class Microphones:
    places: np.ndarray  # (capsules, 3), in metres from the centre
    axes: np.ndarray  # (capsules, 3): where each points, times the directional share of its pattern
    encoder: np.ndarray  # (channels, capsules)
    mismatch: np.ndarray  # (FIELD_BINS, capsules), complex
    self_noise: float
    field: np.ndarray  # (directions, 3): where diffuse sound comes from, with its amplitude as the length

    def gains(self, arrivals: np.ndarray) -> np.ndarray:
        """Unit vectors towards sounds, (sounds, 3) -> (sounds, capsules)."""
        return 1 - np.linalg.norm(self.axes, axis=1) + arrivals @ self.axes.T

    def delays(self, arrivals: np.ndarray) -> np.ndarray:
        """Likewise, in samples after the centre."""
        return -arrivals @ self.places.T * (RATE / SOUND_SPEED)

    def diffuse(self, spectra: np.ndarray) -> np.ndarray:
        """Independent sounds, (capsules, bins) -> the same with the coherence of a diffuse field at the capsules."""
        nearest = np.linspace(0, FIELD_BINS - 1, spectra.shape[1]).round().astype(int)
        return (self._coherence_root[:, :, nearest] * spectra).sum(1)

    def record(self, sound: np.ndarray, rng: Generator) -> np.ndarray:
        """What reaches the capsules, (capsules, samples) -> the channels, with the capsules' faults."""
        hiss = rng.standard_normal(sound.shape, np.float32) * (self.self_noise * sound.std())
        return self.encode(sound) + self.encoder.astype(np.float32) @ hiss

    def encode(self, sound: np.ndarray) -> np.ndarray:
        """Likewise, without their noise."""
        size = fft.next_fast_len(sound.shape[1] + 2 * FIELD_BINS, real=True)
        nearest = np.linspace(0, FIELD_BINS - 1, size // 2 + 1).round().astype(int)
        coloured = fft.irfft(fft.rfft(sound, size) * self.mismatch.T[:, nearest], size)
        return self.encoder.astype(np.float32) @ coloured[:, : sound.shape[1]]

    @cached_property
    def _coherence_root(self) -> np.ndarray:
        amplitudes = np.linalg.norm(self.field, axis=1, keepdims=True)
        arrivals = self.field / amplitudes
        angles = np.linspace(0, np.pi, FIELD_BINS)[:, None, None] * self.delays(arrivals)
        waves = np.exp(-1j * angles) * self.gains(arrivals) * (amplitudes / np.linalg.norm(amplitudes))
        values, vectors = np.linalg.eigh(waves.swapaxes(1, 2) @ waves.conj())
        # Of all roots, the Hermitian one changes smoothly from bin to bin.
        root = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.conj().swapaxes(1, 2)
        return root.transpose(1, 2, 0).astype(np.complex64)


def _built(places: np.ndarray, axes: np.ndarray, encoder: np.ndarray, rng: Generator) -> Microphones:
    gains = np.stack([wander(FIELD_BINS, 4, rng) for _ in places], 1) * GAIN_MISMATCH_DB
    phases = np.stack([wander(FIELD_BINS, 4, rng) for _ in places], 1) * np.radians(PHASE_MISMATCH_DEGREES)
    mismatch = (10 ** (gains / 20) * np.exp(1j * phases)).astype(np.complex64)
    # In a real room more sound travels level than upright, and more comes from one side.
    arrivals = directions(FIELD_DIRECTIONS, rng)
    amplitudes = np.exp(rng.uniform(0, 0.6) * arrivals @ directions(1, rng)[0] - rng.random() * arrivals[:, 2] ** 2)
    field = arrivals * amplitudes[:, None]
    return Microphones(places, axes, encoder, mismatch, from_db(rng.uniform(*SELF_NOISE_DB)), field)


def ambisonic(rng: Generator) -> Microphones:
    """A tetrahedron, encoded to AmbiX. Its capsules lie apart, so the patterns break down from 2 to 5 kHz up."""
    facing = TETRAHEDRON @ Rotation.from_quat(rng.standard_normal(4)).as_matrix()
    directional = rng.uniform(0.35, 0.6)
    encoder = np.vstack([np.full(4, 0.25 / (1 - directional)), facing.T[[1, 2, 0]] * (0.75 / directional)])
    return _built(facing * rng.uniform(0.012, 0.025), facing * directional, encoder, rng)


def spaced(count: int, rng: Generator) -> Microphones:
    """Omnidirectional microphones on a level circle of 6 to 20 cm."""
    angles = 2 * np.pi * (np.arange(count) / count + rng.random())
    places = rng.uniform(0.03, 0.1) * np.stack([np.cos(angles), np.sin(angles), np.zeros(count)], 1)
    return _built(places, np.zeros_like(places), np.eye(count), rng)


def ideal(places: np.ndarray, axes: np.ndarray | None = None) -> Microphones:
    """Capsules without faults, omnidirectional unless they have `axes`, in a field that favours no direction."""
    axes = np.zeros_like(places) if axes is None else axes
    field = directions(IDEAL_FIELD_DIRECTIONS, np.random.default_rng(0))
    return Microphones(places, axes, np.eye(len(places)), np.ones((FIELD_BINS, len(places))), 0, field)


def any_convention(rng: Generator) -> np.ndarray:
    """(4, 4): a rotation or reflection of the three axes, which covers each order of them, and another gain for W."""
    matrix = np.eye(4)
    matrix[1:, 1:] = np.linalg.qr(rng.standard_normal((3, 3)))[0] * rng.choice([-1, 1], 3) * from_db(rng.uniform(-3, 8))
    return matrix
