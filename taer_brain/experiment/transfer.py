"""Stored weights into a model that may have more channels, other optional parts or the other causality."""

import logging
import re
from collections.abc import Collection

import torch
from torch import Tensor, nn

from taer_brain.errors import InputError
from taer_brain.models.layers import Recurrent
from taer_brain.models.taerlite import ERB_BANDS
from taer_brain.models.unet import Encoder, GainHead
from taer_brain.storage.building import unwrapped, weights_of

logger = logging.getLogger(__name__)
OPTIONAL_PARTS = ("surrogates.", "top_band.", "detector.", "post_filter.", "backward.", "late.", "zero_order.nearest.")

Weights = dict[str, Tensor]


def transfer(stored: nn.Module, model: nn.Module, described: str) -> None:
    """Further modules keep their own start. What further channels add starts at zero, so the output is the same."""
    source, own = weights_of(stored), weights_of(model)
    source |= _widened(unwrapped(stored), unwrapped(model), source, own)
    turned = _turned_recurrences(unwrapped(stored), unwrapped(model))
    kept = {name: tensor for name, tensor in source.items() if name in own and own[name].shape == tensor.shape}
    absent = [name for name in source if name not in own and name.startswith(OPTIONAL_PARTS)]
    misfits = [name for name in source if name not in kept and name not in absent and not name.startswith(turned)]
    if misfits:
        raise InputError(
            f"the weights of --init do not fit this model: {len(misfits)} of {len(source)} tensors differ, such as "
            f"{misfits[0]}. They are those of {described}; pass those settings as flags, or leave out --init"
        )
    model.load_state_dict(own | _as_backward_series(source, own) | kept)
    logger.info("Loaded %d of %d stored tensors", len(kept), len(source))
    for words, names in (("New", own.keys() - kept.keys()), ("Left out", absent)):
        if names:
            logger.info("%s: %s", words, ", ".join(_modules(names, own.keys() | source.keys())))


def _widened(stored: nn.Module, model: nn.Module, source: Weights, own: Weights) -> Weights:
    """The layers whose shape follows the channels, with zeros for the further ones."""
    # A tensor's name -> its axis, and the places along that at which zeros go in.
    gaps: dict[str, tuple[int, list[int]]] = {}
    channels: int = getattr(stored, "channels", 1)
    for name, layer in stored.named_modules():
        if isinstance(layer, Encoder):
            gaps[f"{name}.stages.0.0.conv.conv.weight"] = 1, [2 * channels]
        elif isinstance(layer, GainHead):  # the weights of a beam follow the gain, in the values and in their gates
            gaps[f"{name}.conv.weight"], gaps[f"{name}.conv.bias"] = (
                (axis, [1, layer.halves[0] + 1]) for axis in (1, 0)
            )
        elif name == "zero_order.input" and layer.in_features == ERB_BANDS * channels:
            gaps[f"{name}.weight"] = 1, [ERB_BANDS * channels]
    more_channels = getattr(model, "channels", 1) > channels == 1
    widened = {}
    for name, (axis, places) in gaps.items():
        if more_channels and name in own and own[name].shape[axis] > source[name].shape[axis]:
            missing = (own[name].shape[axis] - source[name].shape[axis]) // len(places)
            zeros = torch.zeros_like(own[name]).narrow(axis, 0, missing)
            first, *others = source[name].tensor_split(places, axis)
            widened[name] = torch.cat([first, *(x for part in others for x in (zeros, part))], axis)
    return widened


def _turned_recurrences(stored: nn.Module, model: nn.Module) -> tuple[str, ...]:
    """Those that run both ways in only one of the two models, and so have another size."""
    own = dict(model.named_modules())
    return tuple(
        f"{name}."
        for name, layer in stored.named_modules()
        if isinstance(layer, Recurrent) and name in own and (layer.backward is None) != (own[name].backward is None)
    )


def _as_backward_series(source: Weights, own: Weights) -> Weights:
    """A series that runs backward in time starts as a copy of the stored one that runs forward."""
    copies = {f"backward.{name}": tensor for name, tensor in source.items()}
    return {name: tensor for name, tensor in copies.items() if name in own and own[name].shape == tensor.shape}


def _modules(names: Collection[str], among: Collection[str]) -> list[str]:
    """The largest modules whose tensors are all in `names`."""
    others = {name[: dot.start()] for name in set(among) - set(names) for dot in re.finditer(r"\.", name)}
    paths = ([*(name[: dot.start()] for dot in re.finditer(r"\.", name)), name] for name in names)
    return sorted({next(step for step in path if step not in others) for path in paths})
