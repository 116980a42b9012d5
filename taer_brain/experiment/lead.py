"""How far a corpus's dry targets lead its mixtures. A model that was not trained on it keeps the mixture's timing."""

import numpy as np
from scipy import fft

from taer_brain.data.examples import Examples
from taer_brain.framing import RATE
from taer_brain.simulation.draws import generator

MOST_PAIRS = 100
LONGEST_LEAD = RATE // 20  # 17 m


def measure_lead(examples: Examples) -> tuple[int, int]:
    """The median lead in samples, and the number of pairs behind it."""
    chosen = np.unique(np.linspace(0, len(examples) - 1, MOST_PAIRS).astype(int))
    pairs = (examples.get(int(index), generator(0, "lead", 0, int(index))) for index in chosen)
    leads = [_arrival(pair.noisy[:, 0], pair.target) for pair in pairs if pair.target is not None]
    return round(float(np.median(leads))), len(leads)


def advanced(x: np.ndarray, samples: int) -> np.ndarray:
    return np.pad(x, (0, samples))[samples:]


def _arrival(heard: np.ndarray, dry: np.ndarray) -> int:
    """The first strong peak of their whitened correlation, since a reflection may be louder than the direct sound."""
    size = fft.next_fast_len(len(heard) + LONGEST_LEAD, real=True)
    cross = fft.rfft(heard, size) * fft.rfft(dry, size).conj()
    peaks = np.abs(fft.irfft(cross / (np.abs(cross) + 1e-20), size)[:LONGEST_LEAD])
    return int(np.argmax(peaks >= 0.6 * peaks.max()))
