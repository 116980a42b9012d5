"""`--compile` for TaEr and TaErLite: their pointwise steps share a few kernels, which serve every length.

A whole TaEr would take many times as long to compile.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn


class Fusable(nn.Module):
    """A layer with a step that may train through `torch.compile`."""

    compiled = False

    def fused(self, step: Callable[..., Any], x: Tensor, *others: Any) -> Any:
        """Gives step(self, x, *others). Only the last axis of `x` has a fixed size."""
        if not (self.compiled and self.training):
            return step(self, x, *others)
        x = x.contiguous()
        torch._dynamo.maybe_mark_dynamic(x, list(range(x.dim() - 1)))
        return _compiled(step)(self, x, *others)


@cache
def _compiled(step: Callable[..., Any]) -> Callable[..., Any]:
    return torch.compile(step)


def compile_layers(model: nn.Module) -> bool:
    """Compile the model's `Fusable` layers, and tell whether it has any."""
    layers = [module for module in model.modules() if isinstance(module, Fusable)]
    for layer in layers:
        layer.compiled = True
    return bool(layers)
