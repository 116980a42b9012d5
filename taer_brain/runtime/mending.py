"""Samples that cannot be sound. One of them would deafen a model for seconds."""

import numpy as np

# Far beyond 32-bit integers kept as floats. Larger values are damage, and their squares would overflow.
LARGEST_SAMPLE = 1e12
# How far a sample may lie over full scale, and over all sound before it.
LARGEST_JUMP = 30
# A stream cannot wait to see whether the sound stays that loud, as integers that are kept as floats do.
LARGEST_LIVE_JUMP = 2**15
USUAL_PERCENT = 99  # of a block's samples


class Mender:
    """Follows one signal, and sets its bad samples to zero."""

    def __init__(self, live: bool) -> None:
        self.live, self.jump = live, LARGEST_LIVE_JUMP if live else LARGEST_JUMP
        self.peak, self.heard = 1.0, False

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(samples, channels). Returns `x` itself if nothing is wrong with it."""
        # The energy is the cheaper test, and mostly settles it.
        energy = np.vdot(x, x)
        if energy <= self.peak**2 or np.abs(x).max() <= self.peak:
            self.heard = self.heard or bool(energy)
            return x
        sizes = np.abs(x)
        bad = ~(sizes < LARGEST_SAMPLE)
        sizes[bad] = 0
        if not self.live:
            self.peak = max(self.peak, float(np.percentile(sizes, USUAL_PERCENT, axis=0).max()))
        elif not self.heard and sizes.any():
            self.peak, self.heard = max(self.peak, float(sizes[sizes.any(1).argmax()].max())), True
        if sizes.max() <= self.jump * self.peak:
            self.peak = max(self.peak, float(sizes.max()))
        else:
            for place in zip(*np.nonzero(sizes > self.peak), strict=True):
                bad[place] = sizes[place] > self.jump * self.peak
                self.peak = self.peak if bad[place] else max(self.peak, float(sizes[place]))
        return np.where(bad, np.float32(0), x) if bad.any() else x
