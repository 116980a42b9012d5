"""What a model costs, and how far it sees."""

import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from taer_brain.framing import FRAMES_PER_SECOND, HOP, RATE, WINDOW
from taer_brain.models.attention import REACH, Attention
from taer_brain.models.layers import TimeConv
from taer_brain.models.norm import CumulativeNorm
from taer_brain.models.polar import NEIGHBOURS, Neighbours
from taer_brain.models.taerband import Taps
from taer_brain.models.taylor import TaylorNet
from taer_brain.models.tcn import SqueezedModule
from taer_brain.models.unet import FrequencyConv


def macs_per_second(model: TaylorNet, order: int | None = None) -> float:
    """The multiply-accumulates of all matrix products and convolutions, the transforms included."""
    unfused = torch.backends.mkldnn.flags(enabled=False, allow_tf32=None)  # a fused LSTM would not be counted
    with unfused, torch.no_grad(), FlopCounterMode(display=False) as counter:
        model(torch.zeros(1, (FRAMES_PER_SECOND - 1 - model.lag(order)) * HOP, model.channels), order=order)
    return counter.get_total_flops() / 2


def count_parameters(model: TaylorNet, order: int) -> int:
    """Those that the series uses when it is cut at `order`."""
    series = [part for name, part in model.named_modules() if name.endswith("surrogates")]
    cut_off = sum(p.numel() for orders in series for part in list(orders.children())[order:] for p in part.parameters())
    if model.late is not None and order <= model.order:
        cut_off += sum(p.numel() for p in model.late.parameters())
    return sum(p.numel() for p in model.parameters()) - cut_off


def frames_seen(module: nn.Module) -> int:
    """The receptive field of a module's convolutions, filters and attention, along its longest path."""
    if isinstance(module, TimeConv):
        return 1 + module.context
    if isinstance(module, FrequencyConv):
        return 1 + module.two_frames
    if isinstance(module, Attention):
        return 1 + REACH * (1 if module.causal else 2)
    if isinstance(module, Neighbours):
        return 1 + NEIGHBOURS
    if isinstance(module, Taps):
        return module.count
    beside = ("gate",) if isinstance(module, SqueezedModule) else ("second_encoder", "spatial")
    return 1 + sum(frames_seen(child) - 1 for name, child in module.named_children() if name not in beside)


def remembers(module: nn.Module) -> bool:
    """Whether a recurrence or a cumulative norm reaches beyond that field."""
    return any(isinstance(child, nn.RNNBase | CumulativeNorm) for child in module.modules())


def describe(model: TaylorNet, order: int | None = None) -> dict[str, str]:
    """What `taer info` prints."""
    order = model.chosen_order(order)
    macs = macs_per_second(model, order)
    parameters = count_parameters(model, order)
    field = f"{frames_seen(model.zero_order)} frame(s) in the zero-order module"
    if order and model.order:
        field += f", {frames_seen(model.surrogates[0])} in each order"
    if remembers(model):
        field += "; unbounded through recurrences and norms"
    milliseconds = f"{1000 * WINDOW // RATE} ms (the window; the hop is {1000 * HOP // RATE} ms)"
    if ahead := 1000 * model.lag(order) * HOP // RATE:
        milliseconds = f"{1000 * WINDOW // RATE + ahead} ms (the window, and {ahead} ms that the last order waits)"
    kind = "causal" if model.causal else "non-causal"
    if model.beams:
        kind += f", {1 + model.beams} passes with a spatial filter between them"
    return {
        "model": f"{type(model).__name__}, order {order}, {model.channels} channel(s), {kind}",
        "rates": f"{', '.join(map(str, model.rates))} Hz",
        "parameters": f"{parameters:,} ({parameters / 1e6:.2f} M)",
        "MAC/s": f"{macs / 1e9:.3f} G",
        "receptive field": field,
        "latency": milliseconds if model.causal else "the whole utterance",
    }
