"""A room as one microphone hears it, at any rate. A response starts with the direct sound, at sample 0."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from taer_brain.framing import RATE
from taer_brain.simulation.augment import from_db

EARLY_SAMPLES = RATE // 20


def room_response(rng: Generator, rate: int = RATE) -> np.ndarray:
    """A statistical room: the direct sound, sparse reflections, then a dense tail that darkens."""
    rt60 = rng.uniform(0.15, 0.9)
    time = np.arange(int(rt60 * rate)) / rate
    dense = rng.random(len(time)) < 0.01 + (time / rng.uniform(0.02, 0.08)) ** 2
    tail = rng.standard_normal(len(time)) * dense * (time > rng.uniform(0.002, 0.012))
    low = signal.lfilter([0.4], [1, -0.6], tail)
    tail = low * 1e-3 ** (time / rt60) + (tail - low) * 1e-3 ** (time / (rt60 * rng.uniform(0.4, 1)))
    response = tail / np.linalg.norm(tail) / from_db(rng.uniform(-3, 15))
    response[0] = 1
    return response.astype(np.float32)


def early_part(response: np.ndarray, rate: int = RATE) -> np.ndarray:
    """The first 50 ms of a response, then a decay of 60 dB in 150 ms."""
    early = EARLY_SAMPLES * rate // RATE
    late = np.maximum(np.arange(len(response), dtype=np.float32) - early, 0)
    return (response * 1e-3 ** (late / (3 * early)))[: 4 * early]
