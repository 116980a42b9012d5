"""The linear filters between the passes of a network that hears an array through them.

Whatever the array, the network gets the same four signals. None of them changes when the channels after the first
are rotated, reflected, reordered or scaled together, so B-format's conventions need no telling apart.
"""

from collections.abc import Callable, Sequence

import numpy as np

from taer_brain.framing import HOP, WINDOW
from taer_brain.spatial.algebra import TINY, Transform, covariance, fit, power, solve
from taer_brain.spatial.wiener import ArraySettings, dereverberate, wiener_stage

SIGNALS = 4  # the beam, its background, the first channel without late reverberation, and the last estimate
SETTINGS = ArraySettings()
BACKGROUND_LOADING = 1e-2


class Guide:
    """One recording, (samples, channels)."""

    def __init__(self, x: np.ndarray, settings: ArraySettings = SETTINGS) -> None:
        self.settings = settings
        first, others = np.linalg.norm(x[:, :1].astype(float)), np.linalg.norm(x[:, 1:].astype(float))
        gains = np.r_[1, np.full(x.shape[1] - 1, first / (others + TINY) * np.sqrt(x.shape[1] - 1))]
        self.dry = dereverberate(x * gains, settings).astype(np.float32)

    def beam(self, estimate: np.ndarray) -> np.ndarray:
        return wiener_stage(self.dry, estimate, self.settings, undistorted=True)

    def signals(self, estimate: np.ndarray | None = None) -> np.ndarray:
        """(samples, SIGNALS). Before there is an estimate, the first channel stands in for the beam."""
        if estimate is None:
            return np.pad(self.dry[:, :1], ((0, 0), (0, SIGNALS - 1)))
        beam = self.beam(estimate)
        return np.stack([beam, self._background(beam, estimate), self.dry[:, 0], estimate], 1)

    def _background(self, beam: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """The noise that the beam probably holds, bin by bin, to judge by what arrives from elsewhere."""
        transform = Transform(WINDOW, HOP)
        spectra = transform.forward(np.column_stack([beam, estimate, self.dry]))
        steered, speech, channels = np.split(spectra, [1, 2], 2)
        blocked = channels - fit(steered, channels)
        inverse = solve(covariance(blocked, blocked), np.eye(blocked.shape[2]), BACKGROUND_LOADING)
        elsewhere = ((blocked @ inverse) * blocked.conj()).real.sum(2, keepdims=True).clip(0)

        pauses = 1 / (power(speech) + 0.1 * power(steered).mean(1, keepdims=True) + TINY)
        scale = (pauses * power(steered - speech)).sum(1) / ((pauses * elsewhere).sum(1) + TINY)
        background = steered * np.sqrt(scale[:, None] * elsewhere / (power(steered) + TINY))
        return transform.inverse(background[..., 0], len(beam))


def refine(
    recordings: Sequence[np.ndarray],
    network: Callable[[list[np.ndarray]], list[np.ndarray]],
    beams: int,
    linear: bool = False,
    settings: ArraySettings = SETTINGS,
) -> list[np.ndarray]:
    """Each (samples, channels) -> (samples,). The network's estimates steer the beams of its next pass.

    `network` maps each recording's signals to its speech; a mono model hears the first signal alone.
    `linear` stops at the last beam. A single channel has no beam, and gets the first pass alone.
    """
    guides = [Guide(x, settings) for x in recordings]
    estimates = network([guide.signals() for guide in guides])
    for beam in range(1, beams + 1) if recordings[0].shape[1] > 1 else ():
        steered = zip(guides, estimates, strict=True)
        if linear and beam == beams:
            return [guide.beam(estimate) for guide, estimate in steered]
        estimates = network([guide.signals(estimate) for guide, estimate in steered])
    return estimates
