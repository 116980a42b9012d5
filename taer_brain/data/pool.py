"""Random segments of a set of clips."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from taer_brain.data.clips import Clip
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.simulation.draws import random_start

logger = logging.getLogger(__name__)
TRIES = 100


class Pool:
    """Draws a clip with a chance that grows as the root of its length, so that long recordings do not dominate.

    Headers do not show silence, so a silent file is set aside, and counted in the log, when it is first met.
    """

    def __init__(
        self,
        clips: Sequence[Clip],
        kind: str,
        highest_peak: float = math.inf,
        rate: int = RATE,
        folders: Sequence[Path] = (),
    ) -> None:
        """`folders` are where the clips were found. Those of one folder count as one person's."""
        members: dict[Path, list[Clip]] = {}
        self._siblings: dict[str, list[Clip]] = {}
        for clip, folder in zip(clips, folders, strict=False):
            if clip.samples:
                members.setdefault(folder, []).append(clip)
                self._siblings[clip.path] = members[folder]
        self.clips = [clip for clip in clips if clip.samples]
        self.kind, self.highest_peak, self.rate = kind, highest_peak, rate
        self.silent = {clip.path for clip in clips if not clip.samples}
        if not self.clips:
            raise InputError(f"no {kind} file holds any sound; give a folder of {kind} recordings")
        if self.silent:
            logger.warning("%d empty %s file(s) set aside", len(self.silent), kind)
        self._edges = np.cumsum(np.sqrt([clip.samples for clip in self.clips]))

    def piece(self, rng: Generator, samples: int | None) -> np.ndarray:
        """Up to `samples` of one channel of one clip, neither silent nor above `highest_peak`."""
        for _ in range(TRIES):
            clip = self._clip(rng)
            start = random_start(rng, clip.samples_at(self.rate), samples)
            audio = clip.read(start, samples, self.rate)[:, rng.integers(clip.channels)]
            if 0 < np.abs(audio).max(initial=0) <= self.highest_peak:
                return audio
            if not audio.any() and clip.path not in self.silent and not clip.read().any():
                self.silent.add(clip.path)
                logger.warning("%s is silent; %d silent %s file(s) set aside", clip.path, len(self.silent), self.kind)
        raise InputError(f"{TRIES} draws of {self.kind} in a row were silent or clipped; remove such files")

    def segment(self, rng: Generator, samples: int, gap: int = 0) -> np.ndarray:
        """Exactly `samples`, joined from as many clips as that takes, with `gap` zeros between them."""
        out, filled = np.zeros(samples, np.float32), 0
        while filled < samples:
            audio = self.piece(rng, samples - filled if samples - filled > 1600 else 1600)[: samples - filled]
            out[filled : filled + len(audio)] = audio
            filled += len(audio) + gap
        return out

    def talker(self, rng: Generator) -> "Pool":
        clip = self._clip(rng)
        return Pool(self._siblings.get(clip.path, [clip]), self.kind, self.highest_peak, self.rate)

    def _clip(self, rng: Generator) -> Clip:
        return self.clips[int(np.searchsorted(self._edges, rng.random() * self._edges[-1]))]


class EvenPool(Pool):
    """Draws all clips equally often."""

    def __init__(self, clips: Sequence[Clip], kind: str, rate: int = RATE) -> None:
        super().__init__(clips, kind, rate=rate)
        self._edges = np.arange(1.0, len(self.clips) + 1)


@dataclass
class WeightedPools:
    """Each draw comes from one of the pools, chosen by its weight."""

    pools: list[Pool]
    weights: list[float]

    def piece(self, rng: Generator, samples: int | None) -> np.ndarray:
        return self._choose(rng).piece(rng, samples)

    def segment(self, rng: Generator, samples: int) -> np.ndarray:
        return self._choose(rng).segment(rng, samples)

    def talker(self, rng: Generator) -> Pool:
        return self._choose(rng).talker(rng)

    def _choose(self, rng: Generator) -> Pool:
        return self.pools[rng.choice(len(self.pools), p=np.divide(self.weights, sum(self.weights)))]
