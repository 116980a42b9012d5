"""A windowed Fourier transform of real frames, as two small matrix products.

One large product would need 7 MB of weights at 48 kHz, and ONNX Runtime's own transform is slow at our sizes.
A frame is a table of rows and columns. The first product transforms the columns, each result is turned by its own
angle, and the second product transforms the rows (Cooley and Tukey, 1965).
"""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from taer_brain.framing import HOP

# These may round the factors of a float32 product to 10 bits (TF32), which importing SpeechBrain turns on.
ROUNDING_DEVICES = ("cuda",)


def exact_type(device: torch.device) -> torch.dtype:
    """The type for products that carry the signal itself. Switching TF32 off would slow every other layer."""
    return torch.float64 if device.type in ROUNDING_DEVICES else torch.float32


def as_type(x: Tensor, dtype: torch.dtype) -> Tensor:
    """A cast to the same type would still be a node of an exported graph."""
    return x if x.dtype == dtype else x.to(dtype)


class Fourier:
    """For frames of two hops under a root-Hann window, scaled so that a sound has the same spectrum at every rate."""

    def __init__(self, hop: int, device: torch.device) -> None:
        size, bins = 2 * hop, np.arange(hop + 1)
        rows = max(count for count in range(1, math.isqrt(size) + 1) if size % count == 0)
        columns, outputs = size // rows, hop // rows + 1
        row, column = np.arange(rows), np.arange(columns)
        first = np.exp(-2j * np.pi / rows * np.outer(row, row))
        turns = np.exp(-2j * np.pi / size * np.outer(row, column))
        second = np.exp(-2j * np.pi / columns * np.outer(column, np.arange(outputs)))
        # A complex product has four real ones. `second` adds them up, with the powers of i that they carry.
        first = np.stack([first.real, first.imag, first.real, first.imag], 1).reshape(4 * rows, rows)
        turns = np.stack([turns.real, turns.real, turns.imag, turns.imag], 1).reshape(4 * rows, columns)
        second = np.concatenate([second, 1j * second, 1j * second, -second])
        second = np.concatenate([second.real, second.imag], 1)
        # Where the real and the imaginary part of each bin lie among the results, and the reverse.
        places = (bins % rows * 2 + np.arange(2)[:, None]) * outputs + bins // rows
        sources, weights = np.zeros((2, rows * 2 * outputs))
        sources[places] = np.arange(places.size).reshape(places.shape)
        weights[places] = np.where(bins % hop, 2, 1)  # the other bins also stand for their mirror images
        window = np.sin(np.pi / size * np.arange(size))

        def tensor(x: np.ndarray, dtype: torch.dtype | None = None) -> Tensor:
            return torch.tensor(x, dtype=dtype or exact_type(device), device=device)

        self.rows, self.columns, self.bins = rows, columns, len(bins)
        self.first, self.turns, self.second, self.weights = map(tensor, (first, turns, second, weights))
        self.places, self.sources = tensor(places.ravel(), torch.int64), tensor(sources, torch.int64)
        self.analysis, self.synthesis = tensor(window * HOP**0.5 / hop), tensor(window / 2 / HOP**0.5)

    def forward(self, frames: Tensor) -> Tensor:
        """(time, ..., 2 * hop) -> (time, ..., 2, hop + 1)."""
        x = (frames * self.analysis).reshape(-1, self.rows, self.columns)
        x = (self.first @ x * self.turns).reshape(-1, 4 * self.columns) @ self.second
        x = x.reshape(*frames.shape[:-1], -1).index_select(-1, self.places)
        return as_type(x, frames.dtype).reshape(*frames.shape[:-1], 2, self.bins)

    def inverse(self, spectrum: Tensor) -> Tensor:
        """(time, ..., 2, hop + 1) -> (time, ..., 2 * hop), to overlap and add. The same steps, transposed."""
        x = spectrum.flatten(-2).index_select(-1, self.sources) * self.weights
        x = x.reshape(-1, self.second.shape[1]) @ self.second.T
        x = self.first.T @ (x.reshape(-1, 4 * self.rows, self.columns) * self.turns)
        return as_type(x.reshape(*spectrum.shape[:-2], -1) * self.synthesis, spectrum.dtype)


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # what is made during inference could not serve in training
def fourier(hop: int, device: torch.device) -> Fourier:
    return Fourier(hop, device)
