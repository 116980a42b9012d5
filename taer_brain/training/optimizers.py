"""Muon (Jordan et al., 2024): orthogonalised Nesterov momentum, with updates of Adam's size.

`torch.optim.Muon` takes matrices only, one at a time, and insists on bfloat16, which is slow on a CPU that lacks it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import torch
from torch import Tensor

# Tables and the layers that start at or near zero do better with Adam.
_NOT_FOR_MUON = ("position", "exchange", "output.", "cues.", "weights.", "feedback.", "detector.", "decoder.stages.4.")


def orthogonalise(matrices: Tensor) -> Tensor:
    """(count, rows, columns) -> the same. Five Newton-Schulz steps bring all singular values near one."""
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if tall else matrices
    x = x / x.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.mT if tall else x


@torch.no_grad()
def _muon_step(group: dict[str, Any], state: Mapping[Tensor, dict[str, Tensor]]) -> None:
    """All matrices of one shape take their step together. Under autocast the products are in its precision."""
    by_shape: dict[torch.Size, list[Tensor]] = {}
    for matrix in group["params"]:
        if matrix.grad is not None:
            by_shape.setdefault(matrix.shape, []).append(matrix)
            if "momentum_buffer" not in state[matrix]:
                # Adam looks for a step when it loads a state.
                state[matrix].update(momentum_buffer=torch.zeros_like(matrix), step=torch.zeros(()))
    for shape, matrices in by_shape.items():
        gradients = [cast(Tensor, matrix.grad) for matrix in matrices]
        averages = [state[matrix]["momentum_buffer"] for matrix in matrices]
        torch._foreach_lerp_(averages, gradients, 1 - group["momentum"])
        ahead = torch.stack(torch._foreach_lerp(gradients, averages, group["momentum"]))
        updates = orthogonalise(ahead.flatten(2)).to(ahead.dtype).contiguous()
        size = group["lr"] * 0.2 * max(updates.shape[1:]) ** 0.5
        torch._foreach_mul_(matrices, 1 - group["lr"] * group["weight_decay"])
        torch._foreach_sub_(matrices, updates.reshape(-1, *shape).unbind(), alpha=size)


def _is_hidden(name: str) -> bool:
    return not any(part in name for part in _NOT_FOR_MUON)


class MuonAdam(torch.optim.Adam):
    """Muon for the hidden matrices and convolution kernels, and Adam for the rest. Without `muon` it is plain Adam.

    Give it named parameters, as `TaErBrain` does: without names, every matrix counts as hidden.
    """

    def __init__(self, params: Iterable[Any], lr: float, weight_decay: float = 0.03, muon: bool = True) -> None:
        matrices, others = list[Tensor](), list[Tensor]()
        for item in params:
            name, parameter = item if isinstance(item, tuple) else ("", item)
            (matrices if muon and parameter.dim() >= 2 and _is_hidden(name) else others).append(parameter)
        groups: list[dict[str, Any]] = [
            {"params": others},
            {"params": matrices, "weight_decay": weight_decay, "momentum": 0.9},
        ]
        fused = all(parameter.is_cpu or parameter.is_cuda for parameter in others + matrices)  # not every device can
        super().__init__(groups, lr, betas=(0.9, 0.99 if muon else 0.999), fused=fused)

    def step(self) -> None:  # type: ignore[override]
        group = self.param_groups[1]
        _muon_step(group, self.state)
        for matrix in group["params"]:
            matrix.grad = None  # so that Adam passes it by
        super().step()
