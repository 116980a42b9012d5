"""A room as one microphone hears it, at any rate. A response starts with the direct sound, at sample 0."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from taer_brain.framing import RATE
from taer_brain.simulation.augment import change_speed, faded, from_db, log_uniform

EARLY_SAMPLES = RATE // 20
# Parts of a response, as the seconds after the direct sound over which they fade out.
DIRECT_SOUND = (0.001, 0.005)
FIRST_REFLECTIONS = (0.004, 0.025)  # and the direct sound. Kept whole, they alone lower STOI to 0.88 in measured rooms
ECHO_SECONDS, ECHO_DB = (0.05, 0.3), (-14, -3)
LONGEST_SECONDS = 2  # of a measured response
# The reverberation time in seconds, and the direct sound against the rest in dB.
NEAR, FAR = ((0.15, 0.9), (-3, 15)), ((0.5, 1.6), (-12, -3))


def room_response(rng: Generator, rate: int = RATE, far: bool = False) -> np.ndarray:
    """A statistical room: the direct sound, sparse reflections, then a dense tail that darkens."""
    rt60_range, direct_db_range = FAR if far else NEAR
    rt60 = rng.uniform(*rt60_range)
    time = np.arange(int(rt60 * rate)) / rate
    dense = rng.random(len(time)) < 0.01 + (time / rng.uniform(0.02, 0.08)) ** 2
    tail = rng.standard_normal(len(time)) * dense * (time > rng.uniform(0.002, 0.012))
    low = signal.lfilter([0.4], [1, -0.6], tail)
    tail = low * 1e-3 ** (time / rt60) + (tail - low) * 1e-3 ** (time / (rt60 * rng.uniform(0.4, 1)))
    response = tail / np.linalg.norm(tail) / from_db(rng.uniform(*direct_db_range))
    response[0] = 1
    return response.astype(np.float32)


def with_echo(response: np.ndarray, rng: Generator, rate: int = RATE) -> np.ndarray:
    """The same sound once more, off a far wall, which dulls it, or down a line, which does not."""
    pole = rng.choice([0, rng.uniform(0, 0.6)]) ** (RATE / rate)
    echo = np.pad(response, (round(rng.uniform(*ECHO_SECONDS) * rate), rate // 500))
    echo = signal.lfilter([1 - pole], [1, -pole], echo) * from_db(rng.uniform(*ECHO_DB)) * rng.choice([1, 1, -1])
    echo[: len(response)] += response
    return echo.astype(np.float32)


def from_onset(recorded: np.ndarray, rate: int) -> np.ndarray:
    """A measured response without the silence before it. A reflection may well be louder than the direct sound."""
    onset = int(np.argmax(np.abs(recorded) > 0.2 * np.abs(recorded).max()))
    return recorded[max(0, onset - rate // 2000) :]


def is_response(recorded: np.ndarray, rate: int) -> bool:
    """Whether it dies away, as that of a room with an RT60 of up to 7 s does, and speech or a sweep does not."""
    energy = np.square(from_onset(recorded, rate))
    return bool(energy[: rate // 2].sum() > 0.6 * energy.sum())


def varied(recorded: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """A measured room, made larger or smaller, with the talker nearer or farther, so that a few rooms make many."""
    response = change_speed(from_onset(recorded, rate), log_uniform(rng, 0.8, 1.25))[: LONGEST_SECONDS * rate]
    reverberation = 1 - fade_out(np.arange(len(response)), FIRST_REFLECTIONS, rate)
    return faded(response * (1 + (from_db(rng.uniform(-8, 3)) - 1) * reverberation), 1, 1 + len(response) // 10)


def fade_out(samples_after: np.ndarray, part: tuple[float, float], rate: int = RATE) -> np.ndarray:
    """What that part of a response keeps of sound that arrives so long after the direct sound."""
    return np.interp(samples_after, np.multiply(part, rate), (1, 0)).astype(np.float32)


def dry_part(response: np.ndarray, rate: int = RATE) -> np.ndarray:
    start = response[: round(DIRECT_SOUND[1] * rate)]
    return start * fade_out(np.arange(len(start)), DIRECT_SOUND, rate)


def early_part(response: np.ndarray, rate: int = RATE) -> np.ndarray:
    """The first 50 ms of a response, then a decay of 60 dB in 150 ms."""
    early = EARLY_SAMPLES * rate // RATE
    late = np.maximum(np.arange(len(response), dtype=np.float32) - early, 0)
    return (response * 1e-3 ** (late / (3 * early)))[: 4 * early]
