"""A network's passes over a batch of array recordings, with `spatial.guide` between them."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from taer_brain.models.taylor import Series
from taer_brain.spatial.guide import refine


def guided_series(network: Callable[[Tensor], Series], waveform: Tensor, counts: Sequence[int], beams: int) -> Series:
    """The last pass over (batch, samples, channels), whose rows hold `counts` samples each.

    The filters run in NumPy, so gradients reach the weights through each pass, but not the recordings.
    """
    samples, passes = waveform.shape[1], []

    def one_pass(signals: list[np.ndarray]) -> list[np.ndarray]:
        padded = np.stack([np.pad(x, ((0, samples - len(x)), (0, 0))) for x in signals])
        passes.append(network(torch.from_numpy(padded).to(waveform.device)))
        return _rows(passes[-1].waveform(samples), counts)

    refine(_rows(waveform, counts), one_pass, beams)
    return passes[-1]._replace(earlier=tuple(passes[:-1]))


def _rows(batch: Tensor, counts: Sequence[int]) -> list[np.ndarray]:
    return [row[:count] for row, count in zip(batch.detach().float().cpu().numpy(), counts, strict=True)]
