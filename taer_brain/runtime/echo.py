"""The stage before a dry model, which takes one distinct echo out of each channel."""

import numpy as np

from taer_brain.engines.stages import NOTHING, Stage, Windows
from taer_brain.runtime.channels import Each
from taer_brain.spatial.echo import without_echo

# A window should hold one talker, since each has an echo of their own or none.
WINDOW_SECONDS, OVERLAP_SECONDS = 4, 1


class _Channel(Windows):
    def __init__(self, rate: int) -> None:
        super().__init__(lambda x: x[:, 0], WINDOW_SECONDS, OVERLAP_SECONDS, rate)
        self.rate, self.past = rate, NOTHING

    def in_turn(self, result: np.ndarray) -> np.ndarray:
        past, self.past = self.past, result[: -self.overlap]
        return without_echo(result, self.rate, past)


def echo_filter(rate: int, channels: int) -> Each:
    return Each([_Channel(rate) for _ in range(channels)])


class AfterEchoFilter(Stage):
    def __init__(self, stage: Stage, rate: int, channels: int) -> None:
        self.stage, self.filter = stage, echo_filter(rate, channels)

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        return self.stage.push(self.filter.push(x, last), last)
