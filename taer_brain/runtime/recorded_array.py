"""Any array's recording to one talker, a window at a time."""

import numpy as np

from taer_brain.engines.stages import Model, Windows
from taer_brain.framing import HOP, RATE
from taer_brain.runtime.channels import each
from taer_brain.runtime.following import Weights
from taer_brain.spatial.faults import choose_channels, without_spikes
from taer_brain.spatial.guide import refine

MONO_BEAMS = 2  # that a mono model steers


class RecordedArray(Windows):
    """At 16 kHz. A window's filters use only the channels that are sound all through it. `linear` ends with a beam.

    `listener` is the mono model that tells the sound channels from the faulty ones.
    """

    def __init__(self, model: Model, listener: Model, reference: int, linear: bool, weights: Weights) -> None:
        super().__init__(self._talker)
        self.model, self.reference, self.linear, self.weights = model, reference, linear, weights
        self.listener, self.followed, self.sign, self.start = listener, reference, 1, 0

    def _talker(self, x: np.ndarray) -> tuple[np.ndarray, list[int]]:
        cleaned = each(self.listener, RATE, x.shape[1]).push(without_spikes(x, HOP), True)
        chosen = choose_channels(x, cleaned, self.reference)
        if len(chosen) == 1:
            y = self.model.start().push(x[:, chosen], True)
        else:
            [y] = refine([x[:, chosen]], self._network, self.model.beams or MONO_BEAMS, self.linear)
        return y, chosen

    def in_turn(self, result: tuple[np.ndarray, list[int]]) -> np.ndarray:
        y, chosen = result
        if self.tail is not None and chosen[0] != self.followed:
            # Of opposite signs, the two windows would cancel where they overlap.
            self.sign = -1 if self.tail @ y[: self.overlap] < 0 else 1
        self.followed = chosen[0]
        fade = 0 if self.tail is None else self.overlap
        weights = self.sign * np.eye(len(self.weights.rows[-1]))[self.followed]
        self.weights.move(self.start / HOP, (self.start + fade) / HOP, self.weights.rows[-1], weights)
        self.start += self.size - self.overlap
        return self.sign * y

    def _network(self, signals: list[np.ndarray]) -> list[np.ndarray]:
        [x] = signals
        return [self.model.one_pass(x) if self.model.beams else self.model.start().push(x[:, :1], True)]
