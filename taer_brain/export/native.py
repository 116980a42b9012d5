"""A mono TaErBand as the file that the C library reads. native/src/model.c takes the tensors in this order.

Whatever is constant is folded into the weights here: the scales of the norms, pairs of biases and the factorials.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from taer_brain.engines.native import BOTH_WAYS, HEADER, LATE, MAGIC, NEAREST
from taer_brain.errors import ModelError, check_order
from taer_brain.models import TaErBand, TaylorNet
from taer_brain.models.bands import BAND_SLOTS, BANDS, SLOTS
from taer_brain.models.layers import Recurrent
from taer_brain.models.taerband import BandSurrogate, BandZeroOrder

MOST_ORDERS, MOST_TAPS, WIDEST = 32, 32, 2048

Tensors = Iterator[Tensor]


def fits_core(model: Any) -> bool:
    """Whether the C library has this model's arithmetic. It has none of a user's own modules."""
    if type(model) is not TaErBand or model.inputs != 1 or model.post_filter is not None:
        return False
    zero_order: Any = model.zero_order
    return (
        type(zero_order) is BandZeroOrder
        and all(type(surrogate) is BandSurrogate for surrogate in model.surrogates)
        and not any(isinstance(layer, Recurrent) and layer.backward is not None for layer in model.modules())
        and model.order <= MOST_ORDERS
        and zero_order.taps.count <= MOST_TAPS
        and max(zero_order.band_in.out_features, zero_order.full_in.out_features) <= WIDEST
    )


@torch.no_grad()
def to_native(model: TaylorNet, order: int | None = None) -> bytes:
    if not fits_core(model):
        raise ModelError("the C library runs only a mono TaErBand of our own layers; export a graph, as FILE.onnx")
    check_order(order, model.highest_order)
    late = model.late is not None and order in (None, model.late_order)  # a program chooses whether to run it
    order = model.order if order is None or late else order
    zero_order: Any = model.zero_order
    sizes = zero_order.band_in.out_features, zero_order.full_in.out_features, zero_order.taps.count
    parts = BOTH_WAYS * (model.backward is not None) | LATE * late | NEAREST * model.nearest
    version, switches = 1 + (parts > BOTH_WAYS), [part is not None for part in (model.top_band, model.detector)]
    floats = torch.cat([tensor.flatten().cpu() for tensor in _tensors(model, order, late)]).float().numpy()
    content = HEADER.pack(MAGIC, version, order, *sizes, *switches, parts) + floats.astype("<f4").tobytes()
    return content + struct.pack("<I", zlib.crc32(content))


def _tensors(model: Any, order: int, late: bool) -> Tensors:
    yield from _series(model, order)
    if model.detector is not None:
        yield from (model.detector[1].weight.reshape(BANDS, -1).T, model.detector[1].bias)
    if model.top_band is not None:
        yield from _whole_band(*_gates(model.top_band.time.onward))
        yield from _whole_band(model.top_band.output.weight, model.top_band.output.bias)
    if (backward := model.backward) is not None:
        yield from _series(backward, order)
        yield backward.cues.weight
        halves = backward.output.bias.new_tensor([0.5, 0.5, 0, 0]).repeat(BAND_SLOTS)
        yield from _each_band(backward.output.weight, backward.output.bias + halves, backward.norm)
    if late:
        yield from (model.late.band_in.weight, model.late.position.T, *_block(model.late.block))
        yield from _each_band(model.late.output.weight, model.late.output.bias)
    if (nearest := model.zero_order.nearest) is not None:
        yield from _whole_band(*_gates(nearest.time.onward))
        rows = torch.cat([torch.arange(SLOTS), SLOTS + _bands_last(model.zero_order)])
        yield from _whole_band(nearest.change.weight[rows], nearest.change.bias[rows])


def _bands_last(zero: Any) -> Tensor:
    return torch.arange(zero.full_out.out_features).reshape(BANDS, -1).T.flatten()


def _series(series: Any, order: int) -> Tensors:
    """Of the model itself, or of its backward part."""
    zero = series.zero_order
    yield from _whole_band(zero.full_in.weight, zero.full_in.bias)
    yield from _whole_band(*_gates(zero.full.onward))
    yield from _whole_band(zero.gain.weight, zero.gain.bias)
    bands_last = _bands_last(zero)
    yield from _whole_band(zero.full_out.weight[bands_last], zero.full_out.bias[bands_last])
    # The bias of the backward series' cues is added in the same place.
    position = zero.position + series.cues.bias if hasattr(series, "cues") else zero.position
    yield from (zero.band_in.weight, position.T)
    for q, surrogate in enumerate(series.surrogates[:order], 1):
        yield from _block(surrogate.block)
        yield from _each_band(surrogate.output.weight, surrogate.output.bias)
        # The library holds H(q) / q!, so the recursion's factor on the last term is divided by q.
        yield torch.zeros_like(surrogate.output.bias) if q == 1 else (surrogate.echo + q - 1) / q


def _block(block: Any) -> Tensors:
    yield from _each_band(*_gates(block.time.onward), block.time_norm)
    yield block.time_out.weight
    yield from _each_band(block.own.weight, block.own.bias, block.band_norm)
    yield from _each_band(block.shared.weight, block.shared.bias, block.band_norm)
    yield from (block.exchange.T, block.band_out.weight)


def _gates(lstm: Any) -> tuple[Tensor, Tensor]:
    return torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], 1), lstm.bias_ih_l0 + lstm.bias_hh_l0


def _whole_band(weight: Tensor, bias: Tensor) -> Tensors:
    yield from (weight.T, bias)


def _each_band(weight: Tensor, bias: Tensor, norm: nn.LayerNorm | None = None) -> Tensors:
    """`norm` comes before the layer's first inputs."""
    if norm is not None:
        normed, rest = weight.tensor_split([len(norm.weight)], 1)
        weight, bias = torch.cat([normed * norm.weight, rest], 1), bias + normed @ norm.bias
    yield from (weight, bias[:, None].expand(-1, BANDS))
