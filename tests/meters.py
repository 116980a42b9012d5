"""Meters that share nothing with the product's."""

import numpy as np
from scipy import signal

K_WEIGHTING = [
    [1.53512485958697, -2.69169618940638, 1.19839281085285, 1, -1.69065929318241, 0.73248077421585],
    [1, -2, 1, 1, -1.99004745483398, 0.99007225036621],
]


def lufs(x):
    """ITU-R BS.1770 at 48 kHz, apart from the meter that the product uses."""
    powers = np.square(signal.sosfilt(K_WEIGHTING, x.reshape(len(x), -1), 0)).sum(1)
    blocks = np.array([powers[start : start + 19200].mean() for start in range(0, len(x) - 19199, 4800)])
    blocks = blocks[blocks > 10**-6.9309]
    return 10 * np.log10(blocks[blocks > blocks.mean() / 10].mean()) - 0.691


def true_peak_db(x):
    return 20 * np.log10(np.abs(signal.resample_poly(x, 4, 1)).max())
