"""A second Taylor series, which runs backward in time and is then joined with the first."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from taer_brain.models.bands import BAND_SLOTS, BAND_VIEW, Bands
from taer_brain.models.blocks import LOG_FLOOR
from taer_brain.models.layers import RunningMean, zeroed
from taer_brain.models.state import State
from taer_brain.models.stft import LEVEL_DECAY, magnitude, power, times_i
from taer_brain.models.taylor import SILENCE_POWER, sum_series

LEVEL_RATIOS = (1e-4, 1e2)  # of the level so far to the level to come; digital silence on one side would give any
MAPS = 3
TAPS = 2


class Backward(nn.Module):
    """Speech played backward is much like speech, so a trained causal model is a good start for its modules.

    They hear what the first series found, and weigh the two estimates in each slot. Untrained, they take the mean.
    """

    conjugate: Tensor

    def __init__(self, zero_order: nn.Module, surrogates: Iterable[nn.Module], width: int) -> None:
        super().__init__()
        self.bands = Bands()
        self.mean = RunningMean(1, LEVEL_DECAY)
        self.zero_order = zero_order
        self.surrogates = nn.ModuleList(surrogates)
        self.cues = zeroed(nn.Linear(BAND_VIEW * MAPS, width))
        self.norm = nn.LayerNorm(width)
        self.output = zeroed(nn.Linear(width, BAND_SLOTS * 2 * TAPS))
        self.register_buffer("conjugate", torch.tensor([[1.0], [-1.0]]), persistent=False)

    def forward(self, first: Tensor, noisy: Tensor, level: Tensor, state: State, order: int | Tensor | None) -> Tensor:
        """The first estimate and the input, (time, batch, 2, BINS), with their level -> a better estimate."""
        first, noisy = self._turned(first, state), self._turned(noisy, state)
        scale = self._rescaling(noisy, state.reverse(level), state)
        first, noisy = first * scale, noisy * scale

        term, features, to_spectrum = self.zero_order(noisy[:, :, None], state)
        features = features + self.cues(self._compare(first, noisy))
        _, stages, total = sum_series(self.surrogates, term, features, state, order)
        second = to_spectrum(total).float()

        taps = torch.stack([first, second], 2)
        taps = torch.cat([taps, times_i(taps)], 2)
        weights = self.bands.join(self.output(self.norm(_last(stages, order)))).float()
        joined = (first + second) / 2 + (weights[:, :, :, None] * taps).sum(2)
        return self._turned(joined / scale, state)

    def _turned(self, spectrum: Tensor, state: State) -> Tensor:
        """The spectrum of the signal played backward."""
        return state.reverse(spectrum) * self.conjugate

    def _rescaling(self, noisy: Tensor, level: Tensor, state: State) -> Tensor:
        """What takes a compressed spectrum from `level` to the running level of its own direction."""
        powers = power(noisy).square().mean(3) * level[..., 0].square()
        own = (self.mean(powers, state)[..., None] + SILENCE_POWER).sqrt()
        return (level / own).clamp(*LEVEL_RATIOS).sqrt()

    def _compare(self, first: Tensor, noisy: Tensor) -> Tensor:
        """The size of the first estimate, the share of the input that it kept and how far it turned it, by band."""
        size, noisy_size = magnitude(first), magnitude(noisy)
        kept = size / (noisy_size + LOG_FLOOR)
        turn = (first * times_i(noisy)).sum(2, keepdim=True) / (size * noisy_size + LOG_FLOOR**2)
        maps = torch.cat([(size + LOG_FLOOR).log() + 1, 2 * kept.tanh() - 1, turn], 2)
        return self.bands.split(self.bands.pool(maps))


def _last(stages: list[Tensor], order: int | Tensor | None) -> Tensor:
    """The features of the last order that each utterance is cut at."""
    if not isinstance(order, Tensor):
        return stages[-1]
    last = stages[0]
    for q, features in enumerate(stages[1:], 1):
        last = torch.where((order >= q).reshape(1, -1, 1, 1), features, last)
    return last
