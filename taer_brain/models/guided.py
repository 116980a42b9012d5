"""A network's passes over a batch of array recordings, with `spatial.guide` between them."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from taer_brain.models.taylor import Series
from taer_brain.spatial.guide import SIGNALS, Guide


def guided_series(network: Callable[[Tensor], Series], waveform: Tensor, counts: Sequence[int], beams: int) -> Series:
    """The last pass over (batch, samples, channels), whose rows hold `counts` samples each.

    The filters run in NumPy, so gradients reach the weights through each pass, but not the recordings.
    """
    recordings = waveform.detach().float().cpu().numpy()
    guides = [Guide(x[:count]) for x, count in zip(recordings, counts, strict=True)]
    passes: list[Series] = []
    for _ in range(1 + beams if waveform.shape[2] > 1 else 1):
        signals = np.zeros((*waveform.shape[:2], SIGNALS), np.float32)
        estimates = passes[-1].waveform(waveform.shape[1]).detach().cpu().numpy() if passes else None
        for row, (guide, count) in enumerate(zip(guides, counts, strict=True)):
            signals[row, :count] = guide.signals(None if estimates is None else estimates[row, :count])
        passes.append(network(torch.from_numpy(signals).to(waveform.device)))
    return passes[-1]._replace(earlier=tuple(passes[:-1]))
