"""Finds a channel whose polarity turns over while an array records. Filters that were fitted before then cancel."""

import numpy as np

BINS = slice(1, 4)  # of a hop: 100 to 300 Hz, where the microphones of an array agree wherever the talker is
MEMORY = 0.95
CLEAR = 0.7  # agreement with the usual phases, which goes from -1 to 1
OPPOSED_HOPS, LONGEST_GAP_HOPS = 3, 3


class Polarity:
    def __init__(self, channels: int) -> None:
        self.usual = np.zeros((BINS.stop - BINS.start, channels, channels), complex)
        self.opposed, self.since_agreed = np.zeros((2, channels), int)  # in hops
        self.steadiness = np.zeros(channels)

    def turned(self, y: np.ndarray, is_speech: bool) -> np.ndarray:
        """Of each channel in a cleaned hop, (samples, channels): whether it has just turned against the others."""
        self.since_agreed += 1
        if not is_speech:
            return np.zeros(y.shape[1], bool)
        spectrum = np.fft.rfft(y.astype(np.float64), axis=0)[BINS]
        now = spectrum[:, :, None] * spectrum[:, None].conj() * (1 - np.eye(y.shape[1]))
        products = now * self.usual.conj()
        agreement = products.real.sum((0, 2)) / (np.abs(products).sum((0, 2)) + 1e-100)
        self.since_agreed *= agreement < CLEAR
        self.opposed = (self.opposed + 1) * (agreement < -CLEAR)
        lasting = self.opposed >= OPPOSED_HOPS
        turned = lasting & (self.steadiness > CLEAR)
        if lasting.any():
            self.usual[:] = self.steadiness[:] = 0
        elif not self.opposed.any():
            self.usual = MEMORY * self.usual + now
            self.steadiness = MEMORY * self.steadiness + (1 - MEMORY) * agreement
        # An axis of B-format also turns over when someone on the other side speaks, but not in the middle of a word.
        return turned & ((y.shape[1] != 4) | (self.since_agreed <= OPPOSED_HOPS + LONGEST_GAP_HOPS))
