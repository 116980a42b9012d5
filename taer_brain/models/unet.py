"""TaEr's convolutional encoder and decoder. Maps are (batch, time, frequency, channels): channels-last images."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import torch
from torch import Tensor, nn

from taer_brain.models.compiling import Fusable
from taer_brain.models.layers import Activation, Chain, for_each_frame
from taer_brain.models.norm import CumulativeNorm
from taer_brain.models.polar import View
from taer_brain.models.state import State

WIDTH = 64
CODE_BINS = 4
CODE_WIDTH = WIDTH * CODE_BINS
LOCAL_MAPS = 7  # what the decoder tells a `FilterSurrogate` about each bin
START_LOGIT = 1.5  # a gain near one, so that training begins on the noise and not on the level


@dataclass(frozen=True)
class Style:
    """The choices that all layers of one model share."""

    causal: bool
    activation: str = "prelu"
    unet_blocks: bool = True
    polar_input: bool = False
    phase_input: bool = False
    centred: bool = False


def start_small(head: nn.Linear | nn.Conv2d | nn.ConvTranspose2d, gains: int = 0, logit: float = START_LOGIT) -> None:
    """Shrink an output layer, so that an untrained model leaves the speech as it is.

    Its first `gains` outputs start at `logit`.
    """
    assert head.bias is not None
    with torch.no_grad():
        head.weight *= 0.01
        head.bias.zero_()
        head.bias[:gains] = logit


def _biased(bias: Tensor, x: Tensor) -> Tensor:
    return x.float() + for_each_frame(bias, x)


class FrequencyConv(nn.Module):
    """A convolution with stride 2 in frequency, down or up. A second frame is the last one or, `ahead`, the next.

    The caller adds the `bias`, in one kernel with its next step.
    """

    def __init__(self, inputs: int, outputs: int, kernel: tuple[int, int], up: bool, ahead: bool = False) -> None:
        super().__init__()
        self.two_frames = kernel[0] == 2
        self.up, self.ahead = up, ahead
        layer = nn.ConvTranspose2d if up else nn.Conv2d
        self.conv = layer(inputs * kernel[0], outputs, (1, kernel[1]))

    @property
    def bias(self) -> Tensor:
        return cast(Tensor, self.conv.bias)

    def forward(self, x: Tensor, state: State) -> Tensor:
        kernel = self.conv.weight
        if self.two_frames:
            x, kernel = self._with_second_frame(x, state), self.kernel_over_two_frames()
        image = x.permute(0, 3, 1, 2)
        if self.up:
            y = nn.functional.conv_transpose2d(image, kernel, stride=(1, 2), padding=(int(self.two_frames), 0))
        else:
            y = nn.functional.conv2d(image, kernel, stride=(1, 2))
        return y.permute(0, 2, 3, 1)

    def _with_second_frame(self, x: Tensor, state: State) -> Tensor:
        if self.ahead:
            return torch.cat([x, torch.zeros_like(x[:, -1:])], 1)
        last = x[:, -1:].transpose(0, 1)
        past = state.recall(self, "past", last, 1, *last.shape[1:])
        state[self, "past"] = last
        return torch.cat([past.transpose(0, 1).to(x.dtype), x], 1)

    def kernel_over_two_frames(self) -> Tensor:
        """The weights hold the earlier frame's inputs first."""
        earlier, later = self.conv.weight.chunk(2, 0 if self.up else 1)
        return torch.cat([later, earlier] if self.up else [earlier, later], 2)


class Gate(Fusable):
    """Adds a bias, and lets the second half of the channels gate the first."""

    def __init__(self, outputs: int) -> None:
        super().__init__()
        self.halves = [outputs, outputs]

    def forward(self, x: Tensor, bias: Tensor) -> Tensor:
        return self.fused(Gate._gated, x, bias)

    def _gated(self, x: Tensor, bias: Tensor) -> Tensor:
        # Split first, so that the two gradients are joined in the precision of `x`.
        value, logit = map(_biased, bias.split(self.halves), x.split(self.halves, -1))
        return (value * logit.sigmoid()).to(x.dtype)


class GainHead(FrequencyConv):
    """The decoder's last layer. Its gate never closes: training would close it, and so hold every gain at a half.

    Weights that come without a `gate_floor` were trained with a gate that does close, and keep it.
    """

    gate_floor: Tensor

    def __init__(self, maps: int, local_maps: int) -> None:
        super().__init__(2 * WIDTH, 2 * (maps + local_maps), (1, 5), up=True)
        self.halves = [maps + local_maps] * 2
        self.register_buffer("gate_floor", torch.ones(()))
        local = self.conv.weight.data[:, maps : maps + local_maps]
        usual = local.clone()
        start_small(self.conv, gains=1, logit=START_LOGIT / 1.5)  # the gate starts at one and a half
        local.copy_(usual)  # these maps are features for the orders, not outputs

    def forward(self, x: Tensor, state: State) -> Tensor:
        value, logit = _biased(self.bias, super().forward(x, state)).split(self.halves, -1)
        return value * (self.gate_floor + logit.sigmoid())

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any) -> None:
        if f"{prefix}conv.weight" in state_dict:
            state_dict.setdefault(f"{prefix}gate_floor", torch.zeros(()))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


class ConvUnit(nn.Module):
    """Convolution, any gate, norm, activation."""

    def __init__(self, inputs: int, outputs: int, kernel: tuple[int, int], up: bool, gated: bool, style: Style) -> None:
        super().__init__()
        ahead = up and style.centred and not style.causal
        self.conv = FrequencyConv(inputs, outputs * (1 + gated), kernel, up, ahead)
        self.gate = Gate(outputs) if gated else None
        self.norm = CumulativeNorm(outputs, style.causal, time_axis=1)
        self.activation = Activation(style.activation, outputs)

    def forward(self, x: Tensor, state: State) -> Tensor:
        y = self.conv(x, state)
        if self.gate is None:
            return self.norm(y, state, before=partial(_biased, self.conv.bias), after=self.activation)
        return self.norm(self.gate(y, self.conv.bias), state, after=self.activation)


class UNetBlock(nn.Module):
    """`depth` steps down in frequency and as many up, added to the input."""

    def __init__(self, depth: int, style: Style) -> None:
        super().__init__()
        self.down = nn.ModuleList(ConvUnit(WIDTH, WIDTH, (2, 3), False, False, style) for _ in range(depth))
        self.up = nn.ModuleList(
            ConvUnit(2 * WIDTH if step else WIDTH, WIDTH, (2, 3), True, False, style) for step in range(depth)
        )

    def forward(self, x: Tensor, state: State) -> Tensor:
        skips = [x]
        for unit in self.down:
            skips.append(unit(skips[-1], state))
        y = self.up[0](skips.pop(), state)
        for unit in self.up[1:]:
            y = unit(torch.cat([y, skips.pop()], -1), state)
        return x + y


def _stage(inputs: int, outputs: int, kernel: int, up: bool, depth: int, style: Style) -> Chain:
    blocks = [UNetBlock(depth, style)] if depth and style.unet_blocks else []
    return Chain([ConvUnit(inputs, outputs, (1, kernel), up, True, style), *blocks])


class Encoder(nn.Module):
    """Five gated convolutions that take 161 bins to 4."""

    def __init__(self, channels: int, style: Style, width: int = WIDTH) -> None:
        super().__init__()
        self.view = View(channels, style.causal, style.polar_input, style.phase_input)
        sizes = [self.view.maps, width, width, width, width, WIDTH]
        self.stages = nn.ModuleList(
            _stage(sizes[i], sizes[i + 1], 3 if i else 5, False, depth, style)
            for i, depth in enumerate((4, 3, 2, 1, 0))
        )

    def forward(self, spectrum: Tensor, state: State) -> tuple[Tensor, list[Tensor]]:
        """(time, batch, channels, 2, bins) -> the code, (time, batch, CODE_WIDTH), and each stage's output."""
        x = self.view(spectrum, state).permute(1, 0, 3, 2).contiguous()
        skips = []
        for stage in self.stages:
            x = stage(x, state)
            skips.append(x)
        return x.transpose(0, 1).reshape(-1, x.shape[0], CODE_WIDTH), skips


class Decoder(nn.Module):
    """The encoder's mirror image."""

    def __init__(self, maps: int, local_maps: int, style: Style) -> None:
        super().__init__()
        self.stages = nn.ModuleList(_stage(2 * WIDTH, WIDTH, 3, True, depth, style) for depth in (1, 2, 3, 4))
        self.stages.append(GainHead(maps, local_maps))

    def forward(self, code: Tensor, skips: list[Tensor], state: State) -> Tensor:
        """(time, batch, CODE_WIDTH) -> (time, batch, maps + local_maps, bins)."""
        x = code.reshape(-1, code.shape[1], CODE_BINS, WIDTH).transpose(0, 1)
        for stage, skip in zip(self.stages, reversed(skips), strict=True):
            x = stage(torch.cat([x, skip], -1), state)
        return x.permute(1, 0, 3, 2).contiguous()
