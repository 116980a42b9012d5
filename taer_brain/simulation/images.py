"""A talker and noise sources in a room, as its microphones hear them."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import Recordings
from taer_brain.simulation.rooms import SOURCES, Room


def image(source: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """(samples,) through (taps, microphones) -> (samples, microphones)."""
    return signal.fftconvolve(source[:, None], responses, axes=0)[: len(source)]


def aligned_image(dry: np.ndarray, room: Room) -> np.ndarray:
    """The talker's image, early by the travel time, so that its direct sound in channel 0 lines up with `dry`."""
    return image(np.pad(dry, (0, room.arrival)), room.responses[0])[room.arrival :]


def add_noise(heard: np.ndarray, room: Room, noise: Recordings, snr_db: float, rng: Generator) -> np.ndarray:
    """One to three static sources. The SNR is that of channel 0, against the reverberant speech."""
    run_in = room.responses.shape[1]  # the noise already fills the room when the clip starts
    places = room.responses[1 : 1 + rng.integers(1, SOURCES)]
    total = np.sum([image(unit(noise.segment(rng, run_in + len(heard))), place)[run_in:] for place in places], 0)
    return heard + total * (rms(heard[:, 0]) / max(rms(total[:, 0]), 1e-6) / from_db(snr_db))
