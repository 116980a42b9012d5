"""Muon, and the optimisers that a YAML file names."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

# Tables and the layers that start at or near zero do better with Adam.
_NOT_FOR_MUON = ("position", "exchange", "output.", "cues.", "weights.", "feedback.", "detector.", "decoder.stages.4.")


def orthogonalise(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which bring all singular values near one."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix) / matrix.norm().clamp(min=1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.T if tall else x


@torch.no_grad()
def _muon_step(matrix: Tensor, gradient: Tensor, state: dict[str, Tensor], group: dict[str, Any]) -> None:
    average = state.setdefault("momentum_buffer", torch.zeros_like(matrix))
    average.lerp_(gradient, 1 - group["momentum"])
    update = orthogonalise(gradient.lerp(average, group["momentum"]).flatten(1))
    matrix.mul_(1 - group["lr"] * group["weight_decay"])
    matrix.sub_(update.reshape(matrix.shape), alpha=group["lr"] * 0.2 * max(update.shape) ** 0.5)


def _is_hidden(name: str) -> bool:
    return not any(part in name for part in _NOT_FOR_MUON)


class Muon(torch.optim.Optimizer):
    """Orthogonalised Nesterov momentum (Jordan et al., 2024), with updates of Adam's size.

    `torch.optim.Muon` insists on bfloat16. A CPU without that type spends two fifths of a training step on it.
    """

    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float, momentum: float = 0.9) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay, "momentum": momentum})

    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in group["params"]:
                if matrix.grad is not None:
                    _muon_step(matrix, matrix.grad, self.state[matrix], group)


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
        super().__init__(groups, lr, betas=(0.9, 0.99 if muon else 0.999))

    def step(self) -> None:  # type: ignore[override]
        group = self.param_groups[1]
        for matrix in group["params"]:
            if matrix.grad is not None:
                self.state[matrix].setdefault("step", torch.zeros(()))  # Adam looks for it when it loads a state
                _muon_step(matrix, matrix.grad, self.state[matrix], group)
                matrix.grad = None  # so that Adam passes it by
        super().step()


def adam(model: nn.Module, lr: float) -> list[torch.optim.Optimizer]:
    """For `optimizers` in a model file without `opt_class`."""
    return [torch.optim.Adam(model.parameters(), lr)]


def muon(model: nn.Module, lr: float, weight_decay: float = 0.03) -> list[torch.optim.Optimizer]:
    """Likewise: Muon for the hidden matrices, and Adam for the rest."""
    matrices, others = list[Tensor](), list[Tensor]()
    for name, parameter in model.named_parameters():
        (matrices if parameter.dim() == 2 and _is_hidden(name) else others).append(parameter)
    return [Muon(matrices, lr, weight_decay), torch.optim.Adam(others, lr, betas=(0.9, 0.99))]
