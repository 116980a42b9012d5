"""A beam that dereverberates and follows the talker, frame by frame.

It is a weighted power minimisation distortionless response (WPD) filter over the current frame and some earlier ones.
"""

from dataclasses import dataclass

import numpy as np

from taer_brain.framing import BINS
from taer_brain.spatial.algebra import TINY, covariance, power

ECHO_FLOOR = 1e-3  # of the earlier frames' power: after a sudden mute, a frame's weight stays bounded
FLOOR = 1e-9  # of the field, whose entries do not depend on the level
GROUPS = 2  # of bins, which get their new filters in turn; fewer save calls, and more spread the work


@dataclass(frozen=True)
class TrackingSettings:
    """Chosen on validation scenes; docs/arrays.md has the method. Times are in frames of 10 ms."""

    lags: tuple[int, ...] = (2, 3, 4, 5, 6, 8, 10, 12)
    most_inputs: int = 48  # frames times channels
    interval: int = 10  # between two solutions of a bin's filter
    steps: int = 2  # towards each solution
    field_memory: float = 300
    talker_memory: float = 35
    input_weight: float = 0.7  # in a frame's expected power, beside the speech's
    prior: float = 60  # so many frames of uncorrelated sound keep a young filter modest


class Tracker:
    """Each frame takes one `steer`, and then one `learn`."""

    def __init__(self, channels: int, settings: TrackingSettings) -> None:
        self.settings, self.channels = settings, channels
        self.lags = np.array([0, *settings.lags[: max(0, settings.most_inputs // channels - 1)]])
        inputs, slots = len(self.lags) * channels, settings.interval + 1
        self.frame = 0
        self.history = np.zeros((BINS, self.lags[-1] + 1, channels), np.complex64)
        # Rings of the frames that some bins have yet to learn from.
        self.stacks = np.zeros((BINS, slots, inputs), np.complex64)
        self.speech = np.zeros((BINS, slots, 1), np.complex64)

        self.field = np.zeros((BINS, inputs, inputs), np.complex64)
        self.count = np.zeros((BINS, 1), np.float32)  # of the frames in `field`
        self.talker = np.zeros((BINS, channels), np.complex128)
        self.filter = np.zeros((BINS, inputs), np.complex64)
        self.filter[:, 0] = 1

    def steer(self, spectrum: np.ndarray) -> np.ndarray:
        """(BINS, channels) -> (BINS,): the talker as the first channel hears them, with less of all else."""
        self.frame += 1
        self.history[:, self.frame % self.history.shape[1]] = spectrum
        places = (self.frame - self.lags) % self.history.shape[1]  # NumPy's "wrap" mode slows as an index grows
        stack = self.history.take(places, 1).reshape(BINS, -1)
        self.stacks[:, self.frame % self.stacks.shape[1]] = stack
        return (stack[:, None] @ self.filter[..., None]).ravel()

    def learn(self, speech: np.ndarray) -> None:
        """Take the speech, (BINS,), of the frame before the last. A group of bins may then get a new filter."""
        settings, slots = self.settings, self.stacks.shape[1]
        known, pending = (self.frame - 1) % slots, self.frame % slots
        self.speech[:, known, 0], self.speech[:, pending] = speech, 0
        for group in range(GROUPS):
            if self.frame % settings.interval == group * settings.interval // GROUPS:
                bins = slice(group * BINS // GROUPS, (group + 1) * BINS // GROUPS)
                self._gather(bins)
                self._solve(bins, settings.steps)

    def keep(self, channels: list[int]) -> None:
        """Go on with these of its channels, in this order. What it knows of them still holds."""
        inputs = (self.channels * np.arange(len(self.lags))[:, None] + channels).ravel()
        self.channels = len(channels)
        self.history, self.talker = self.history.take(channels, 2), self.talker.take(channels, 1)
        self.stacks, self.filter = self.stacks.take(inputs, 2), self.filter.take(inputs, 1)
        self.field = self.field.take(inputs, 1).take(inputs, 2)
        self._solve(slice(None), len(inputs))

    def _gather(self, bins: slice) -> None:
        settings, stacks = self.settings, self.stacks[bins]
        heard = stacks[:, :, 0].astype(bool).sum(1, keepdims=True)  # digital silence changes nothing
        kept = np.exp(-heard / settings.field_memory).astype(np.float32)
        self.count[bins] = kept * self.count[bins] + heard
        field = self.field[bins]
        parts = field.view(np.float32)  # a real factor on complex numbers would be made complex first
        parts *= kept[..., None]
        field += covariance((stacks.view(np.float32) * self._weights(bins)).view(np.complex64), stacks)
        self.talker[bins] *= np.exp(-heard / settings.talker_memory)
        self.talker[bins] += covariance(stacks[..., : self.channels], self.speech[bins])[..., 0]

    def _weights(self, bins: slice) -> np.ndarray:
        """One over each frame's expected power, (bins, slots, 1). The frame whose speech is not known yet has none."""
        squares = np.square(self.stacks[bins].view(np.float32))
        shares = np.full((squares.shape[2], 1), ECHO_FLOOR / self.stacks.shape[2], np.float32)
        shares[: 2 * self.channels] += self.settings.input_weight / self.channels
        weights = 1 / (power(self.speech[bins]) + squares @ shares + TINY)
        weights[:, self.frame % weights.shape[1]] = 0
        return weights

    def _solve(self, bins: slice, steps: int) -> None:
        """Conjugate gradients, from the last filter. That is close, so a few steps do as well as an exact solution."""
        field, x = self.field[bins], self.filter[bins]
        powers = np.einsum("bii->bi", field).real
        loading = powers * (self.settings.prior / (self.count[bins] + 1)) + 1e-6 * powers.mean(1, keepdims=True) + FLOOR
        scales, loading = (1 / (powers + loading)).astype(np.complex64), loading.astype(np.complex64)
        talker, direction = self.talker[bins].copy(), np.zeros_like(x)
        talker[:, 0] += TINY
        direction[:, : self.channels] = talker / np.abs(talker).max(1, keepdims=True)

        def times_field(vector: np.ndarray) -> np.ndarray:
            return (field @ vector[..., None])[..., 0] + loading * vector

        image = times_field(x)
        size = _inner(x, direction) / (_inner(x, image) + TINY)
        x, residual = size * x, direction - size * image
        way, before = np.zeros_like(x), np.ones_like(size.real)
        for _ in range(steps):
            scaled = scales * residual
            now = _inner(residual, scaled).real
            way, before = scaled + now / before * way, now + TINY
            image = times_field(way)
            size = now / (_inner(way, image).real + TINY)
            x += size * way
            residual -= size * image
        self.filter[bins] = x * (direction[:, :1].conj() / _inner(direction, x))


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of (bins, inputs) twice: (bins, 1)."""
    return (a.conj()[:, None] @ b[..., None])[:, 0]
