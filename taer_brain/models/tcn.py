"""Squeezed temporal convolution modules (S-TCM)."""

from torch import Tensor, nn

from taer_brain.models.layers import Activation, Chain, TimeConv
from taer_brain.models.norm import CumulativeNorm
from taer_brain.models.state import State
from taer_brain.models.unet import CODE_WIDTH, Style

SQUEEZED = 64


class Branch(nn.Module):
    """Activation, norm, dilated convolution."""

    def __init__(self, dilation: int, style: Style) -> None:
        super().__init__()
        self.activation = Activation(style.activation, SQUEEZED)
        self.norm = CumulativeNorm(SQUEEZED, style.causal)
        self.conv = TimeConv(SQUEEZED, 5, dilation, style.causal)

    def forward(self, x: Tensor, state: State) -> Tensor:
        return self.conv(self.norm(x, state, before=self.activation), state)


class SqueezedModule(nn.Module):
    """Squeeze, let one branch gate another, widen again and add the input."""

    def __init__(self, dilation: int, style: Style) -> None:
        super().__init__()
        self.squeeze = nn.Linear(CODE_WIDTH, SQUEEZED, bias=False)
        self.value = Branch(dilation, style)
        self.gate = Branch(dilation, style)
        self.activation = Activation(style.activation, SQUEEZED)
        self.norm = CumulativeNorm(SQUEEZED, style.causal)
        self.widen = nn.Linear(SQUEEZED, CODE_WIDTH, bias=False)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, CODE_WIDTH) -> the same."""
        y = self.squeeze(x)
        y = self.value(y, state) * self.gate(y, state).sigmoid()
        return x + self.widen(self.norm(y, state, before=self.activation))


def temporal_stack(style: Style) -> Chain:
    """Two groups of four modules, whose convolutions see 137 frames."""
    return Chain(SqueezedModule(dilation, style) for dilation in (1, 2, 5, 9) * 2)
