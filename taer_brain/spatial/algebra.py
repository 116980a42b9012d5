"""The transform and the linear algebra that all our array filters share. Spectra are (bins, frames, channels)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

TINY = 1e-30  # keeps a divisor above zero


class Transform:
    """A root-Hann short-time transform whose hop divides its window."""

    def __init__(self, window: int, hop: int) -> None:
        self.size, self.hop = window, hop
        self.window = np.sin(np.pi * np.arange(window) / window)

    def forward(self, x: np.ndarray) -> np.ndarray:
        """(samples, channels) -> (bins, frames, channels)."""
        margin = self.size - self.hop
        padded = np.pad(x, ((margin, margin + -len(x) % self.hop), (0, 0)))
        frames = sliding_window_view(padded, self.size, axis=0)[:: self.hop]
        return np.ascontiguousarray(np.fft.rfft(frames * self.window).transpose(2, 0, 1))

    def inverse(self, spectrum: np.ndarray, samples: int) -> np.ndarray:
        """(bins, frames) -> (samples,)."""
        overlap = self.size // self.hop
        frames = (np.fft.irfft(spectrum.T) * self.window * (2 / overlap)).reshape(-1, overlap, self.hop)
        out = np.zeros((len(frames) + overlap - 1, self.hop))
        for part in range(overlap):
            out[part : part + len(frames)] += frames[:, part]
        return out.ravel()[self.size - self.hop :][:samples].astype(np.float32)


def power(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.real**2 + spectrum.imag**2


def covariance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(..., frames, m) and (..., frames, n) -> (..., m, n): the sum over frames of conj(x) y."""
    return x.conj().swapaxes(-1, -2) @ y


def solve(matrix: np.ndarray, right: np.ndarray, loading: float = 1e-7) -> np.ndarray:
    """Solve with a covariance matrix. The loading copes with dead, duplicated and silent channels."""
    size = matrix.shape[-1]
    mean_power = np.trace(matrix, axis1=-2, axis2=-1).real[..., None, None] / size
    return np.linalg.solve(matrix + (loading * mean_power + 1e-100) * np.eye(size), right)


def fit(x: np.ndarray, target: np.ndarray, weights: np.ndarray | None = None, loading: float = 1e-7) -> np.ndarray:
    """The best linear estimate of `target` from `x`, with one filter per bin: weighted least squares over frames."""
    weighted = x if weights is None else x * weights[..., None]
    return x @ solve(covariance(weighted, x), covariance(weighted, target), loading)


def stack_frames(x: np.ndarray, lags: range) -> np.ndarray:
    """(bins, frames, channels) -> (bins, frames, lags * channels). A positive lag is a past frame."""
    most = max(abs(lags[0]), abs(lags[-1]))
    padded = np.pad(x, ((0, 0), (most, most), (0, 0)))
    return np.concatenate([padded[:, most - lag : most - lag + x.shape[1]] for lag in lags], 2)


def bin_groups(bins: int) -> list[slice]:
    """A few bins at a time stay in the cache, and bound the memory that stacked frames take."""
    return [slice(start, start + 8) for start in range(0, bins, 8)]
