"""Does the front end help? Word errors with each of its settings against those without it, file by file."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from taer_brain.runtime.signals import ASR_MAX_ATTENUATION

# The default comes first, and so wins a tie.
LIMITS_DB = (ASR_MAX_ATTENUATION, 6.0, 18.0, math.inf)
FOCUS_LIMITS_DB = (math.inf, 30.0, 20.0)
RESAMPLES = 2000


class Rate(NamedTuple):
    """Errors per hundred words, and the interval."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"


def pooled(errors: np.ndarray, words: np.ndarray, tries: int = 1) -> Rate:
    """All errors over all words, with Student's interval of that ratio. It needs two files or more.

    With the differences between two systems as `errors`, the interval is paired. The intervals of `tries` such
    comparisons hold together with 95 % confidence (Bonferroni), so choosing among them shows no false gain.
    """
    files, rate = len(words), errors.sum() / words.sum()
    between_files = np.square(errors - rate * words).sum() * files / (files - 1)
    # A few files can agree by chance. Errors vary at least as much as a count of independent events.
    variance = max(between_files, np.abs(errors).sum())
    margin = stats.t.ppf(1 - 0.025 / tries, files - 1) * math.sqrt(variance) / words.sum()
    return Rate(*(100 * float(value) for value in (rate, rate - margin, rate + margin)))


def expected_change(changes: np.ndarray, words: np.ndarray) -> float:
    """What the best row of (settings, files) does to the WER of files that had no part in choosing it.

    Each bootstrap sample of the files chooses a setting, and the files that it left out judge that choice.
    """
    files, rng = len(words), np.random.default_rng(0)
    change = heard = 0
    for _ in range(RESAMPLES):
        drawn = rng.multinomial(files, np.full(files, 1 / files))
        change += changes[(changes @ drawn).argmin(), drawn == 0].sum()
        heard += words[drawn == 0].sum()
    return float(100 * change / heard)


class Trial:
    """From each file's words, its errors without the front end, and its errors with each named setting."""

    def __init__(self, words: Sequence[int], without: Sequence[int], errors: Mapping[str, Sequence[int]]) -> None:
        counts, before = np.array(words), np.array(without)
        changes = np.array(list(errors.values())) - before
        self.without = 100 * sum(without) / sum(words)
        self.wer = {name: 100 * sum(own) / sum(words) for name, own in errors.items()}
        self.change = {name: pooled(own, counts, len(errors)) for name, own in zip(errors, changes, strict=True)}
        helping = [name for name, change in self.change.items() if change.high < 0]
        self.best = min(helping, key=self.wer.__getitem__, default=None)
        self.expected_change = None
        if self.best is not None:
            self.expected_change = max(expected_change(changes, counts), self.change[self.best].value)

    def rows(self) -> list[list[str]]:
        """A table, whose first row is its head."""
        rows = [["Front end", "WER (%)", "Change (95 % interval)"], ["none", f"{self.without:.1f}", ""]]
        return rows + [[name, f"{self.wer[name]:.1f}", f"{change:+.1f}"] for name, change in self.change.items()]

    def summary(self) -> dict[str, Any]:
        """In percent and percentage points."""
        settings = {
            name: {"wer": self.wer[name], "change": change, "ci95": [low, high]}
            for name, (change, low, high) in self.change.items()
        }
        return {"wer": self.without, "settings": settings, "best": self.best, "expected_change": self.expected_change}

    def verdict(self) -> str:
        if self.best is None:
            return "No setting is shown to help: no interval lies wholly below zero."
        return (
            f"Best: {self.best}\nIt changes the WER by {self.change[self.best].value:+.1f} points here. "
            f"The best of several flatters itself, so expect {self.expected_change:+.1f} on more audio of this kind."
        )
