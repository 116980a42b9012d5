"""A beam that dereverberates and follows the talker, frame by frame.

It is a weighted power minimisation distortionless response (WPD) filter over the current frame and some earlier ones.
"""

from dataclasses import dataclass

import numpy as np

from taer_brain.framing import BINS
from taer_brain.spatial.algebra import TINY, covariance, power

ECHO_FLOOR = 1e-3  # of the earlier frames' power: after a sudden mute, a frame's weight stays bounded


@dataclass(frozen=True)
class TrackingSettings:
    """Chosen on validation scenes; docs/arrays.md has the method. Times are in frames of 10 ms."""

    lags: tuple[int, ...] = (2, 3, 4, 5, 6, 8, 10, 12)
    most_inputs: int = 48  # frames times channels
    interval: int = 10  # between two solutions of a bin's filter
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
        self.weights = np.zeros((BINS, slots, 1), np.float32)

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
        return (stack * self.filter).sum(1)

    def learn(self, speech: np.ndarray) -> None:
        """Take the speech, (BINS,), of the frame before the last. A share of the bins then get a new filter."""
        settings, slots = self.settings, self.stacks.shape[1]
        known, pending = (self.frame - 1) % slots, self.frame % slots
        powers = power(self.stacks[:, known])
        expected = power(speech) + settings.input_weight * powers[:, : self.channels].mean(1)
        self.weights[:, known, 0] = 1 / (expected + ECHO_FLOOR * powers.mean(1) + TINY)
        self.speech[:, known, 0] = speech
        self.weights[:, pending] = self.speech[:, pending] = 0
        bins = slice(self.frame % settings.interval, None, settings.interval)
        self._gather(bins)
        self._solve(bins)

    def keep(self, channels: list[int]) -> None:
        """Go on with these of its channels, in this order. What it knows of them still holds."""
        inputs = (self.channels * np.arange(len(self.lags))[:, None] + channels).ravel()
        self.channels = len(channels)
        self.history, self.talker = self.history.take(channels, 2), self.talker.take(channels, 1)
        self.stacks, self.filter = self.stacks.take(inputs, 2), self.filter.take(inputs, 1)
        self.field = self.field.take(inputs, 1).take(inputs, 2)
        self._solve(slice(None))

    def _gather(self, bins: slice) -> None:
        settings, stacks = self.settings, self.stacks[bins]
        heard = stacks[:, :, 0].astype(bool).sum(1, keepdims=True)  # digital silence changes nothing
        kept = np.exp(-heard / settings.field_memory).astype(np.float32)
        self.count[bins] = kept * self.count[bins] + heard
        self.field[bins] *= kept[..., None]
        self.field[bins] += covariance(stacks * self.weights[bins], stacks)
        self.talker[bins] *= np.exp(-heard / settings.talker_memory)
        self.talker[bins] += covariance(stacks[..., : self.channels], self.speech[bins])[..., 0]

    def _solve(self, bins: slice) -> None:
        field = self.field[bins].astype(np.complex128)
        diagonal = np.einsum("bii->bi", field)
        diagonal *= 1 + self.settings.prior / (self.count[bins] + 1)
        diagonal += 1e-6 * diagonal.mean(1, keepdims=True) + TINY
        direction = np.zeros_like(diagonal)
        direction[:, : self.channels] = self.talker[bins]
        direction[:, 0] += TINY
        whitened = np.linalg.solve(field, direction[..., None])[..., 0]
        gain = direction[:, 0].conj() / (direction.conj() * whitened).sum(1)
        self.filter[bins] = whitened * gain[:, None]
