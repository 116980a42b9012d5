"""Finds a channel whose polarity turns over while an array records. Filters that were fitted before then cancel."""

from functools import cache

import numpy as np

BINS = (1, 2, 3)  # of a hop: 100 to 300 Hz, where the microphones of an array agree wherever the talker is
MEMORY = 0.95
CLEAR = 0.7  # agreement with the usual phases, which goes from -1 to 1
OPPOSED_HOPS, LONGEST_GAP_HOPS = 3, 3


@cache
def _waves(hop: int) -> np.ndarray:
    """The rows of a Fourier transform that give BINS."""
    return np.exp(-2j * np.pi / hop * np.outer(BINS, np.arange(hop)))


class Polarity:
    def __init__(self, channels: int) -> None:
        self.usual, self.apart = np.zeros((len(BINS), channels, channels), complex), 1 - np.eye(channels)
        self.hops, self.agreed, self.opposed = 0, [0] * channels, [0] * channels  # in which hop, and for how many
        self.steadiness = np.zeros(channels)

    def turned(self, y: np.ndarray, is_speech: bool) -> list[int]:
        """The channels of a cleaned hop, (samples, channels), that have just turned against the others."""
        self.hops += 1
        if not is_speech:
            return []
        spectrum = _waves(len(y)) @ y
        now = spectrum[:, :, None] * spectrum[:, None].conj() * self.apart
        products = now * self.usual.conj()
        agreement = np.add.reduce(products.real, (0, 2)) / (np.add.reduce(np.abs(products), (0, 2)) + 1e-100)
        for number, value in enumerate(agreement.tolist()):
            self.agreed[number] = self.hops if value >= CLEAR else self.agreed[number]
            self.opposed[number] = self.opposed[number] + 1 if value < -CLEAR else 0
        if not any(self.opposed):
            self.usual = MEMORY * self.usual + now
            self.steadiness = MEMORY * self.steadiness + (1 - MEMORY) * agreement
        if max(self.opposed) < OPPOSED_HOPS:
            return []
        turned = (np.array(self.opposed) >= OPPOSED_HOPS) & (self.steadiness > CLEAR)
        self.usual[:] = self.steadiness[:] = 0
        # An axis of B-format also turns over when someone on the other side speaks, but not in the middle of a word.
        in_a_word = self.hops - np.array(self.agreed) <= OPPOSED_HOPS + LONGEST_GAP_HOPS
        return np.flatnonzero(turned & (in_a_word | (y.shape[1] != 4))).tolist()
