"""The weights that mix cleaned channels to one without losing a voice."""

from collections.abc import Sequence

import numpy as np

from taer_brain.spatial.algebra import TINY
from taer_brain.spatial.faults import Screen, Sizes
from taer_brain.spatial.layout import Layout

MEMORY = 0.95  # 0.2 s
UNRELATED, ALIKE, OPPOSITE = 0.3, 0.6, -0.9  # correlations
FADED = 3  # a channel that falls so many times further than another has failed
LEADING = 0.1  # of the loudest channel's power


class Downmix:
    """Channels with the same voice are averaged, and different voices are added, so each keeps its level.

    An inverted channel is turned over, and a faulty one left out, as is the bass channel among `speakers`.
    """

    def __init__(self, channels: int, speakers: Sequence[str] | None = None) -> None:
        self.screen, self.layout = Screen(channels), Layout(speakers)
        self.products = np.zeros((channels, channels))
        self.signs, self.weights = np.ones(channels), np.full(channels, 1 / channels)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A hop of (samples, channels), before and after cleaning -> the weights at its start and at its end."""
        sizes = Sizes.of(x)
        self.screen.learn(sizes, y)
        usable = np.array([not channel.noisy for channel in self.screen.judge(sizes)])
        self.layout.learn(x, y)
        if self.layout.bass is not None:
            usable[self.layout.bass] = False
        signed = y * self.signs * usable
        self.products *= MEMORY
        self._add(signed.T @ signed)
        amplitudes = np.sqrt(self.products.diagonal() + TINY)
        # A channel that has just failed must not go on taking its share.
        trends = (np.linalg.norm(signed, axis=0) + TINY) / amplitudes
        amplitudes *= np.minimum(1, FADED * trends / trends.max())
        alike = ((np.abs(_correlations(self.products)) - UNRELATED) / (ALIKE - UNRELATED)).clip(0, 1)
        alike *= usable
        np.fill_diagonal(alike, 1)
        old, self.weights = self.weights, usable * self.signs * amplitudes / (alike @ amplitudes)
        return old * usable, self.weights

    def _add(self, latest: np.ndarray) -> None:
        """Add a hop's products, and turn over the channels that oppose the first loud one."""
        powers = (self.products + latest).diagonal()
        leader = np.argmax(powers >= LEADING * powers.max())
        before, now, overall = (_correlations(own)[leader] for own in (self.products, latest, self.products + latest))
        always, suddenly = overall < -ALIKE, (before > ALIKE) & (now < OPPOSITE)
        turns, past_turns = np.where(always | suddenly, -1, 1), np.where(always & ~suddenly, -1, 1)
        self.products = self.products * np.outer(past_turns, past_turns) + latest * np.outer(turns, turns)
        self.signs *= turns if turns.sum() >= 0 else -turns


def _correlations(products: np.ndarray) -> np.ndarray:
    amplitudes = np.sqrt(products.diagonal() + TINY)
    return products / np.outer(amplitudes, amplitudes)
