"""The attenuation limit: a share of the input, mixed back in."""

import numpy as np

from taer_brain.engines.stages import NOTHING, Stage
from taer_brain.runtime.following import Followed

GLIDE_SECONDS = 0.03


class Limited(Stage):
    """Mixes `floor` of the input back in."""

    def __init__(self, stage: Stage, floor: float, queue: Followed) -> None:
        self.stage, self.floor, self.queue = stage, floor, queue
        self.latest = NOTHING, NOTHING  # the last output's two parts: the input, and the cleaned signal
        self.glide = NOTHING  # the floors of the next samples, on the way to `floor`

    def glide_to(self, floor: float) -> None:
        """Change the floor slowly enough not to click."""
        now = self.glide[0] if len(self.glide) else self.floor
        self.glide = np.linspace(now, floor, round(GLIDE_SECONDS * self.queue.rate), dtype=np.float32)
        self.floor = floor

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        y = self.stage.push(x, last)
        self.queue.add(x)
        x = self.queue.pop(len(y))
        self.latest = x, y
        if len(self.glide):
            floors = np.full((len(y), 1), self.floor, np.float32)
            floors[: len(self.glide), 0] = self.glide[: len(y)]
            self.glide = self.glide[len(y) :]
            return (1 - floors) * y + floors * x
        return (1 - self.floor) * y + self.floor * x if self.floor else y
