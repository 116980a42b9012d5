"""A memory of the nearest voice. The rest of a model forgets within seconds how loud a caller was."""

import torch
from torch import Tensor, nn

from taer_brain.models.bands import SLOTS
from taer_brain.models.blocks import LOG_FLOOR
from taer_brain.models.layers import Recurrent, RunningMean, zeroed
from taer_brain.models.state import State

WIDTH = 64
CUES = SLOTS + 3
LONG_DECAY, RECENT_DECAY = 0.9997, 0.97  # per frame: 33 s, which outlasts a caller's silence, and a third of a second
LOG_OFFSET = 16  # keeps the logarithm of any level above zero, as `RunningMean` needs
LEVEL_FLOOR, POWER_FLOOR, WEIGHT_FLOOR = 1e-10, 1e-4, 1e-30


class Nearest(nn.Module):
    """Compares the speech in each frame with the speech so far, of which loud frames count most.

    So the memory holds while the caller is silent and a fainter voice talks, and a louder voice takes it over at once.
    """

    def __init__(self, full_width: int, outputs: int) -> None:
        super().__init__()
        self.long = RunningMean(SLOTS + 4, LONG_DECAY)
        self.recent = RunningMean(2, RECENT_DECAY)
        self.time = Recurrent(nn.LSTM, CUES + full_width, WIDTH, causal=True)
        self.change = zeroed(nn.Linear(CUES + full_width + WIDTH, outputs))

    def forward(self, speech: Tensor, full: Tensor, state: State) -> Tensor:
        """The speech's size in each slot and the full-band features -> (time, batch, outputs)."""
        with torch.autocast(speech.device.type, enabled=False):
            cues = self._compare(speech.detach().float(), state)
        x = torch.cat([cues.to(full.dtype), full], 2)
        return self.change(torch.cat([x, self.time(x, state)], 2))

    def _compare(self, speech: Tensor, state: State) -> Tensor:
        level = state.level[..., 0]
        offset = 0.5 * (level + LEVEL_FLOOR).log() + LOG_OFFSET
        power = speech.square().square().mean(2, keepdim=True) + POWER_FLOOR
        slots, frame = (speech + LOG_FLOOR).log() + offset, 0.25 * power.log() + offset
        # One shout outweighs many words by its power, so a second memory goes by the amplitude.
        amplitude = power.sqrt() * level
        weight = amplitude * amplitude
        by_power = [weight * frame, weight]
        sums = self.long(torch.cat([weight * slots, *by_power, amplitude * frame, amplitude], 2), state)
        sums = torch.cat([sums, self.recent(torch.cat(by_power, 2), state)], 2)
        colour, loud, weights, usual, amplitudes, recent, recent_weights = sums.split([SLOTS, *[1] * 6], 2)
        colour, loud = colour / (weights + WEIGHT_FLOOR), loud / (weights + WEIGHT_FLOOR)
        usual, recent = usual / (amplitudes + WEIGHT_FLOOR), recent / (recent_weights + WEIGHT_FLOOR)
        levels = torch.cat([frame - loud, recent - loud, recent - usual], 2)
        return torch.cat([(slots - colour).tanh(), 6 * levels.tanh()], 2)
