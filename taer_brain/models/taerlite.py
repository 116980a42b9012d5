"""TaErLite, the paper's small model."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS, RATE
from taer_brain.models.beam import steer
from taer_brain.models.dense import DenseSurrogate, MaskSurrogate, Projected
from taer_brain.models.layers import Chain, GroupedGRU, Recurrent, zeroed
from taer_brain.models.polar import log_size
from taer_brain.models.state import State
from taer_brain.models.stft import magnitude
from taer_brain.models.taylor import Start, TaylorNet, check_settings
from taer_brain.models.unet import CODE_WIDTH, Encoder, Style, start_small

ERB_BANDS = 32
GAIN_WIDTH = 128
MASK_SCALE = 0.2


def erb_membership() -> Tensor:
    """(BINS, ERB_BANDS): one where a bin lies in a band. Bands are equal on the ERB scale, and at least one bin."""
    scale = torch.log1p(0.00437 * torch.linspace(0, RATE / 2, BINS))
    band = (scale / scale[-1] * ERB_BANDS).long().clamp(max=ERB_BANDS - 1)
    return nn.functional.one_hot(torch.minimum(band, torch.arange(BINS))).float()


class ErbZeroOrder(nn.Module):
    """Grouped GRUs give a gain per ERB band. R comes from a small encoder of its own."""

    pooling: Tensor
    spreading: Tensor

    def __init__(self, channels: int, style: Style, filter_and_sum: bool) -> None:
        super().__init__()
        self.polar_input = style.polar_input
        member = erb_membership()
        self.register_buffer("pooling", member / member.sum(0), persistent=False)
        self.register_buffer("spreading", member.T.contiguous(), persistent=False)
        self.input = nn.Linear(channels * ERB_BANDS, GAIN_WIDTH)
        self.gru = GroupedGRU(GAIN_WIDTH, style.causal)
        self.gain = nn.Linear(GAIN_WIDTH, ERB_BANDS)
        start_small(self.gain, gains=ERB_BANDS)
        self.encoder = Encoder(channels, style, width=32)
        # The GRUs see no phase, so the weights of a beam need the encoder's output too.
        self.weights = zeroed(nn.Linear(GAIN_WIDTH + CODE_WIDTH, channels * 2 * BINS)) if filter_and_sum else None

    def forward(self, spectrum: Tensor, state: State) -> Start:
        bands = (magnitude(spectrum) @ self.pooling).reshape(-1, spectrum.shape[1], self.input.in_features)
        if self.polar_input:
            bands = log_size(bands)
        hidden = self.gru(self.input(bands), state)
        code, _ = self.encoder(spectrum, state)
        weights = None
        if self.weights is not None:
            weights = self.weights(torch.cat([hidden, code], -1)).reshape(-1, *spectrum.shape[1:])
        gain = self.gain(hidden).sigmoid() @ self.spreading
        return Start(gain[:, :, None] * steer(spectrum, weights), code)


class FrameGain(nn.Module):
    """The post-filter: two GRU layers compare the estimate with the input and give one gain per frame."""

    def __init__(self, causal: bool) -> None:
        super().__init__()
        self.gru = Chain([Recurrent(nn.GRU, 2 * BINS, 32, causal), Recurrent(nn.GRU, 32, 32, causal)])
        self.gain = nn.Linear(32, 1)
        nn.init.constant_(self.gain.bias, 2.0)

    def forward(self, estimate: Tensor, spectrum: Tensor, state: State) -> Tensor:
        sizes = torch.cat([magnitude(estimate), magnitude(steer(spectrum, None))], -1)[:, :, 0]
        return estimate * self.gain(self.gru(sizes, state)).sigmoid()[..., None]


class TaErLite(TaylorNet):
    """The defaults are the paper's, and the keywords are those of `TaEr`."""

    def __init__(
        self,
        order: int = 3,
        channels: int = 1,
        causal: bool = True,
        *,
        filter_and_sum: bool = False,
        polar_input: bool = False,
        mask_orders: bool = False,
        phase_input: bool = False,
        zero_order: nn.Module | None = None,
        surrogate: Callable[[], nn.Module] | None = None,
    ) -> None:
        switches = {"filter_and_sum": filter_and_sum, "polar_input": polar_input, "mask_orders": mask_orders}
        check_settings(order, channels, causal=causal, phase_input=phase_input, **switches)
        style = Style(causal, unet_blocks=False, polar_input=polar_input, phase_input=phase_input)

        def papers_surrogate() -> nn.Module:
            body = Projected(GroupedGRU(CODE_WIDTH, causal), residual=False)
            return MaskSurrogate(body, MASK_SCALE) if mask_orders else DenseSurrogate(body)

        super().__init__(
            ErbZeroOrder(channels, style, filter_and_sum) if zero_order is None else zero_order,
            [(surrogate or papers_surrogate)() for _ in range(order)],
            channels,
            causal,
            FrameGain(causal),
        )
