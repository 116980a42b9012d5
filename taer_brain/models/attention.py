"""The transformer and conformer zero-order modules of the paper's ablation.

The paper gives their depth, width and size. The feed-forward widths follow from the sizes. Attention reaches
two seconds, so that a causal model streams with a state of fixed size.
"""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS
from taer_brain.models.dense import first_term
from taer_brain.models.layers import Chain, TimeConv
from taer_brain.models.polar import View
from taer_brain.models.state import State
from taer_brain.models.taylor import Start
from taer_brain.models.unet import CODE_WIDTH, Style, start_small

WIDTH = 512
HEADS = 8
LAYERS = 6
REACH = 200


class Attention(nn.Module):
    """Residual self-attention with relative positions: sinusoids, learnt projections of them if `projected`."""

    positions: Tensor

    def __init__(self, causal: bool, projected: bool) -> None:
        super().__init__()
        self.causal = causal
        self.norm = nn.LayerNorm(WIDTH)
        self.query = nn.Linear(WIDTH, WIDTH)
        self.memory = nn.Linear(WIDTH, 2 * WIDTH)
        self.position = nn.Linear(WIDTH, WIDTH, bias=False) if projected else nn.Identity()
        self.output = nn.Linear(WIDTH, WIDTH)
        size = WIDTH // HEADS
        angles = torch.outer(torch.arange(-REACH, REACH + 1.0), 1e3 ** -torch.linspace(0, 1, size // 2))
        self.register_buffer("positions", torch.cat([angles.sin(), angles.cos()], 1).repeat(1, HEADS), persistent=False)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, WIDTH) -> the same."""
        y = self.norm(x)
        memory, past = self.memory(y), REACH if self.causal else 0
        if self.causal:
            real = state.with_past(self, "real", torch.ones_like(x[..., :1]), REACH)
            memory = state.with_past(self, "memory", memory, REACH)
        else:
            real = state.mask(x)
        query = self._heads(self.query(y)) / (WIDTH // HEADS) ** 0.5
        key, value = (self._heads(part) for part in memory.split([WIDTH, WIDTH], -1))
        times = torch.arange(memory.shape[0], device=x.device)
        age = times[past:, None] - times
        by_age = query @ self._heads(self.position(self.positions)[:, None]).transpose(2, 3)
        index = (age.clamp(-REACH, REACH) + REACH).expand(x.shape[1], HEADS, -1, -1)
        scores = query @ key.transpose(2, 3) + by_age.gather(3, index)
        visible = (age <= REACH) & (age >= past - REACH) & (real.permute(1, 2, 0)[:, None] > 0)
        mixed = scores.float().masked_fill(~visible, -1e9).softmax(-1) @ value
        return x + self.output(mixed.permute(2, 0, 1, 3).reshape(-1, x.shape[1], WIDTH))

    @staticmethod
    def _heads(x: Tensor) -> Tensor:
        return x.reshape(-1, x.shape[1], HEADS, WIDTH // HEADS).permute(1, 2, 0, 3)


class FeedForward(nn.Module):
    """A residual two-layer network."""

    def __init__(self, hidden: int, share: float) -> None:
        super().__init__()
        self.share = share
        self.layers = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, hidden), nn.SiLU(), nn.Linear(hidden, WIDTH))

    def forward(self, x: Tensor, state: State) -> Tensor:
        return x + self.share * self.layers(x)


class Convolution(nn.Module):
    """The conformer's residual convolution module. Layer norm stands in for batch norm, which looks ahead."""

    def __init__(self, causal: bool) -> None:
        super().__init__()
        self.before = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 2 * WIDTH), nn.GLU())
        self.conv = TimeConv(WIDTH, 31, 1, causal, groups=WIDTH)
        self.after = nn.Sequential(nn.LayerNorm(WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH))

    def forward(self, x: Tensor, state: State) -> Tensor:
        return x + self.after(self.conv(self.before(x), state))


class AttentionZeroOrder(nn.Module):
    """Six transformer or conformer layers give the gain and R."""

    def __init__(self, channels: int, maps: int, style: Style, conformer: bool) -> None:
        super().__init__()
        self.view = View(channels, style.causal, style.polar_input, style.phase_input)
        self.input = nn.Linear(self.view.maps * BINS, WIDTH)
        causal = style.causal
        self.layers = Chain()
        for _ in range(LAYERS):
            attention = Attention(causal, projected=conformer)
            if conformer:
                self.layers.extend([FeedForward(1024, 0.5), attention, Convolution(causal), FeedForward(1024, 0.5)])
            else:
                self.layers.extend([attention, FeedForward(512, 1.0)])
        self.norm = nn.LayerNorm(WIDTH)
        self.maps = nn.Linear(WIDTH, maps * BINS)
        start_small(self.maps, gains=BINS)
        self.code = nn.Linear(WIDTH, CODE_WIDTH)

    def forward(self, spectrum: Tensor, state: State) -> Start:
        batch = spectrum.shape[1]
        seen = self.view(spectrum, state)
        x = self.norm(self.layers(self.input(seen.reshape(-1, batch, self.input.in_features)), state))
        maps = self.maps(x).reshape(-1, batch, self.maps.out_features // BINS, BINS)
        return Start(first_term(maps, spectrum), self.code(x))
