"""TaEr's convolutional encoder and decoder. Maps are (time, batch, frequency, channels)."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from taer_brain.models.layers import Activation, Chain, CumulativeNorm
from taer_brain.models.polar import polar_maps
from taer_brain.models.state import State

WIDTH = 64
CODE_BINS = 4
CODE_WIDTH = WIDTH * CODE_BINS
START_LOGIT = 1.5  # a gain near one, so that training begins on the noise and not on the level


@dataclass(frozen=True)
class Style:
    """The choices that all layers of one model share."""

    causal: bool
    activation: str = "prelu"
    unet_blocks: bool = True
    polar_input: bool = False


def start_small(head: nn.Linear | nn.Conv2d | nn.ConvTranspose2d, gains: int = 0, logit: float = START_LOGIT) -> None:
    """Shrink an output layer, so that an untrained model leaves the speech as it is.

    Its first `gains` outputs start at `logit`.
    """
    assert head.bias is not None
    with torch.no_grad():
        head.weight *= 0.01
        head.bias.zero_()
        head.bias[:gains] = logit


class FrequencyConv(nn.Module):
    """A convolution with stride 2 in frequency, down or up, over one frame or two. It may gate itself."""

    def __init__(self, inputs: int, outputs: int, kernel: tuple[int, int], up: bool, gated: bool) -> None:
        super().__init__()
        self.two_frames = kernel[0] == 2
        self.gate_split = [outputs, outputs] if gated else None
        layer = nn.ConvTranspose2d if up else nn.Conv2d
        self.conv = layer(inputs * kernel[0], outputs * (1 + gated), (1, kernel[1]), stride=(1, 2))

    def forward(self, x: Tensor, state: State) -> Tensor:
        if self.two_frames:
            x = torch.cat([state.with_past(self, "past", x, 1)[:-1], x], -1)
        # Frames and utterances become the rows of one channels-last image, which needs no copy.
        y = self.conv(x.reshape(1, -1, *x.shape[2:]).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        y = y.reshape(-1, x.shape[1], *y.shape[2:])
        if self.gate_split is None:
            return y
        value, gate = y.split(self.gate_split, -1)
        return value * gate.sigmoid()


class ConvUnit(nn.Module):
    """Convolution, norm, activation."""

    def __init__(self, inputs: int, outputs: int, kernel: tuple[int, int], up: bool, gated: bool, style: Style) -> None:
        super().__init__()
        self.conv = FrequencyConv(inputs, outputs, kernel, up, gated)
        self.norm = CumulativeNorm(outputs, style.causal)
        self.activation = Activation(style.activation, outputs)

    def forward(self, x: Tensor, state: State) -> Tensor:
        return self.activation(self.norm(self.conv(x, state), state))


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
        self.polar_input = style.polar_input
        sizes = [2 * channels, width, width, width, width, WIDTH]
        self.stages = nn.ModuleList(
            _stage(sizes[i], sizes[i + 1], 3 if i else 5, False, depth, style)
            for i, depth in enumerate((4, 3, 2, 1, 0))
        )

    def forward(self, spectrum: Tensor, state: State) -> tuple[Tensor, list[Tensor]]:
        """(time, batch, channels, 2, bins) -> the code, (time, batch, CODE_WIDTH), and each stage's output."""
        if self.polar_input:
            spectrum = polar_maps(spectrum)
        x = spectrum.reshape(-1, spectrum.shape[1], 2 * spectrum.shape[2], spectrum.shape[4]).transpose(2, 3)
        skips = []
        for stage in self.stages:
            x = stage(x, state)
            skips.append(x)
        return x.reshape(-1, x.shape[1], CODE_WIDTH), skips


class Decoder(nn.Module):
    """The encoder's mirror image."""

    def __init__(self, maps: int, style: Style) -> None:
        super().__init__()
        self.stages = nn.ModuleList(_stage(2 * WIDTH, WIDTH, 3, True, depth, style) for depth in (1, 2, 3, 4))
        head = FrequencyConv(2 * WIDTH, maps, (1, 5), up=True, gated=True)
        start_small(head.conv, gains=1, logit=2 * START_LOGIT)  # its gate starts half open
        self.stages.append(head)

    def forward(self, code: Tensor, skips: list[Tensor], state: State) -> Tensor:
        """(time, batch, CODE_WIDTH) -> (time, batch, maps, bins)."""
        x = code.reshape(-1, code.shape[1], CODE_BINS, WIDTH)
        for stage, skip in zip(self.stages, reversed(skips), strict=True):
            x = stage(torch.cat([x, skip], -1), state)
        return x.transpose(2, 3)
