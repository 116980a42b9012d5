"""A non-causal TaEr's convolutions, rearranged for ONNX Runtime. They use the model's own parameters.

Training keeps the channels innermost. ONNX Runtime wants planes, (1, channels, bins, time): time is then the long,
unbroken axis of every product, and a norm or an activation is one number for each plane. That halves its time.
"""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from taer_brain.models import State, TaylorNet
from taer_brain.models.dense import FilterSurrogate
from taer_brain.models.layers import Activation, Chain
from taer_brain.models.norm import NORM_EPSILON, CumulativeNorm
from taer_brain.models.tcn import Branch, SqueezedModule
from taer_brain.models.unet import (
    CODE_BINS,
    CODE_WIDTH,
    WIDTH,
    ConvUnit,
    Decoder,
    Encoder,
    FrequencyConv,
    GainHead,
    UNetBlock,
)


def in_planes(model: TaylorNet) -> TaylorNet:
    """A copy that gives the same for one whole signal. Layers of other classes, subclasses too, stay as they are."""
    model = copy.deepcopy(model)
    for parent in list(model.modules()):
        for name, child in list(parent.named_children()):
            if type(child) is Chain and len(child) and all(type(layer) is SqueezedModule for layer in child):
                setattr(parent, name, _Stack(child))
            elif type(parent) is FilterSurrogate and name in ("local", "filter_output"):
                setattr(parent, name, _ForEachBin(child))
            elif type(child) is Encoder:
                setattr(parent, name, _Encoder(child))
            elif type(child) is Decoder:
                setattr(parent, name, _Decoder(child))
    return model


class _Encoder(nn.Module):
    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        self.view, self.stages = encoder.view, encoder.stages

    def forward(self, spectrum: Tensor, state: State) -> tuple[Tensor, list[Tensor]]:
        x, skips = self.view(spectrum, state).permute(1, 2, 3, 0), []
        for stage in self.stages:
            x = _layer(stage, x)
            skips.append(x)
        return x.permute(3, 0, 2, 1).reshape(-1, 1, CODE_WIDTH), skips


class _Decoder(nn.Module):
    def __init__(self, decoder: Decoder) -> None:
        super().__init__()
        self.stages = decoder.stages

    def forward(self, code: Tensor, skips: Sequence[Tensor], state: State) -> Tensor:
        x = code.reshape(-1, 1, CODE_BINS, WIDTH).permute(1, 3, 2, 0)
        for stage, skip in zip(self.stages, reversed(skips), strict=True):
            x = _layer(stage, torch.cat([x, skip], 1))
        return x.permute(3, 0, 1, 2)


class _Stack(nn.Module):
    def __init__(self, stack: Chain) -> None:
        super().__init__()
        self.stack = stack

    def forward(self, x: Tensor, state: State) -> Tensor:
        return _layer(self.stack, x.permute(1, 2, 0)[:, :, None])[:, :, 0].permute(2, 0, 1)


class _ForEachBin(nn.Module):
    """A narrow linear layer with the bins innermost. ONNX Runtime cancels its transposes against the caller's."""

    def __init__(self, linear: nn.Module) -> None:
        super().__init__()
        self.weight, self.bias = linear.get_parameter("weight"), linear.get_parameter("bias")

    def forward(self, x: Tensor) -> Tensor:
        return (self.weight @ x.transpose(2, 3) + self.bias[:, None]).transpose(2, 3)


def _layer(layer: nn.Module, x: Tensor) -> Tensor:
    match layer:
        case Chain():
            for part in layer:
                x = _layer(part, x)
            return x
        case UNetBlock():
            skips = [x]
            for unit in layer.down:
                skips.append(_layer(unit, skips[-1]))
            y = _layer(layer.up[0], skips.pop())
            for unit in layer.up[1:]:
                y = _layer(unit, torch.cat([y, skips.pop()], 1))
            return x + y
        case ConvUnit(gate=None):
            return _layer(layer.activation, _norm(layer.norm, _convolve(layer.conv, x), layer.conv.bias))
        case ConvUnit():
            value, logit = _halves(layer.conv, x)
            return _layer(layer.activation, _norm(layer.norm, value * logit.sigmoid()))
        case GainHead():
            value, logit = _halves(layer, x)
            return value * (layer.gate_floor + logit.sigmoid())
        case SqueezedModule():
            y = nn.functional.conv2d(x, layer.squeeze.weight[..., None, None])
            y = _layer(layer.value, y) * _layer(layer.gate, y).sigmoid()
            y = _small_norm(layer.norm, _layer(layer.activation, y))
            return x + nn.functional.conv2d(y, layer.widen.weight[..., None, None])
        case Branch():
            y, conv = _small_norm(layer.norm, _layer(layer.activation, x)), layer.conv.conv
            padding, dilation = (0, layer.conv.context // 2), (1, conv.dilation[0])
            return nn.functional.conv2d(y, conv.weight[:, :, None], None, 1, padding, dilation)
        case Activation(slope=Tensor() as slope):
            if (slope <= 1).all():  # ONNX Runtime's PRelu takes six times as long
                return torch.maximum(x, x * slope[:, None, None])
            return nn.functional.prelu(x, slope)
        case Activation():
            return layer(x)
    raise TypeError(f"{type(layer).__name__} has no planar form")


def _norm(norm: CumulativeNorm, x: Tensor, bias: Tensor | None = None) -> Tensor:
    """Of `x + bias`. Each plane is summed apart: one float32 sum of millions of squares is wrong by a thousandth."""
    means, square = x.mean((2, 3)).flatten(), (x * x).mean((2, 3)).mean()
    if bias is not None:
        square, means = square + (bias * (2 * means + bias)).mean(), means + bias
    mean = means.mean()
    zeros = torch.zeros(len(norm.weight))
    variance = (square - mean * mean).clamp(min=NORM_EPSILON) + zeros
    return nn.functional.batch_norm(
        x, mean - (zeros if bias is None else bias), variance, norm.weight, norm.bias, eps=0
    )


def _small_norm(norm: CumulativeNorm, x: Tensor) -> Tensor:
    """A pass more than `_norm` and a third of its nodes, each of which takes time to load."""
    y = nn.functional.instance_norm(x.reshape(1, 1, -1), weight=torch.ones(1), bias=torch.zeros(1), eps=NORM_EPSILON**2)
    return y.reshape(1, int(norm.weight.shape[0]), 1, -1) * norm.weight[:, None, None] + norm.bias[:, None, None]


def _halves(conv: FrequencyConv, x: Tensor) -> tuple[Tensor, Tensor]:
    """The two halves of the outputs, over one frame."""
    kernel, half = conv.conv.weight.transpose(2, 3), len(conv.bias) // 2
    function = nn.functional.conv_transpose2d if conv.up else nn.functional.conv2d
    if conv.up and half == WIDTH:  # with more outputs than inputs, reading those twice beats parting the result
        parts = zip(kernel.split([half, half], 1), conv.bias.split([half, half]), strict=True)
        value, logit = (function(x, *part, (2, 1)) for part in parts)
    else:
        value, logit = function(x, kernel, conv.bias, (2, 1)).split([half, half], 1)
    return value, logit


def _convolve(conv: FrequencyConv, x: Tensor) -> Tensor:
    """Over two frames, and without the bias."""
    return _TwoFrames.apply(x, conv.kernel_over_two_frames().transpose(2, 3), conv.up, conv.ahead)


class _TwoFrames(torch.autograd.Function):
    """Torch pads both ends of an axis alike, and would leave the graph a copy to make. ONNX can pad one end."""

    @staticmethod
    def forward(context: Any, x: Tensor, kernel: Tensor, up: bool, ahead: bool) -> Tensor:
        function = nn.functional.conv_transpose2d if up else nn.functional.conv2d
        y = function(x, kernel, None, (2, 1), (0, int(not up)))
        return y[..., 1:] if ahead else y[..., :-1]

    @staticmethod
    def symbolic(graph: Any, x: Any, kernel: Any, up: bool, ahead: bool) -> Any:
        pads = [0, 1, 0, 0] if ahead or not up else [0, 0, 0, 1]
        return graph.op("ConvTranspose" if up else "Conv", x, kernel, strides_i=[2, 1], pads_i=pads)
