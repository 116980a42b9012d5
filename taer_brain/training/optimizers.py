"""Optimisers, as functions from a model to the optimisers that share its parameters."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

# Tables and the layers that start at zero do better with Adam.
_NOT_FOR_MUON = ("position", "exchange", "output.", "cues.", "weights.", "feedback.")


def orthogonalise(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which bring all singular values near one."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix) / matrix.norm().clamp(min=1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.T if tall else x


class Muon(torch.optim.Optimizer):
    """Orthogonalised Nesterov momentum (Jordan et al., 2024), with updates of Adam's size.

    `torch.optim.Muon` insists on bfloat16. A CPU without that type spends two fifths of a training step on it.
    """

    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float, momentum: float = 0.9) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay, "momentum": momentum})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in (matrix for matrix in group["params"] if matrix.grad is not None):
                average = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
                average.lerp_(matrix.grad, 1 - group["momentum"])
                update = orthogonalise(matrix.grad.lerp(average, group["momentum"]).flatten(1))
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(update.reshape(matrix.shape), alpha=group["lr"] * 0.2 * max(update.shape) ** 0.5)


def adam(model: nn.Module, lr: float) -> list[torch.optim.Optimizer]:
    """The paper's."""
    return [torch.optim.Adam(model.parameters(), lr)]


def muon(model: nn.Module, lr: float, weight_decay: float = 0.03) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, and Adam for the rest."""
    matrices, others = list[Tensor](), list[Tensor]()
    for name, parameter in model.named_parameters():
        hidden = parameter.dim() == 2 and not any(part in name for part in _NOT_FOR_MUON)
        (matrices if hidden else others).append(parameter)
    return [Muon(matrices, lr, weight_decay), torch.optim.Adam(others, lr, betas=(0.9, 0.99))]
