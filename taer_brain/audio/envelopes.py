"""Arithmetic on a signal's frames, with one value for each."""

import numpy as np


def usual_power(powers: np.ndarray) -> float:
    """Half of the energy lies in louder frames."""
    ranked = np.sort(powers)
    return float(ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)])


def around(x: np.ndarray, reach: int) -> np.ndarray:
    """(frames,) -> (frames, 2 * reach + 1): each with its neighbours, mirrored at the ends."""
    if not len(x):
        return np.empty((0, 2 * reach + 1), x.dtype)
    return np.lib.stride_tricks.sliding_window_view(np.pad(x, reach, "reflect"), 2 * reach + 1)


def widened(marks: np.ndarray, reach: int) -> np.ndarray:
    """The marked frames, and those within reach of one."""
    return np.asarray(around(marks, reach).any(1))
