"""A part of a file, as a list of a data set names it."""

from typing import NamedTuple

from taer_brain.errors import InputError


class Stretch(NamedTuple):
    """The bounds count the file's own samples, or seconds if they are floats."""

    start: float = 0
    stop: float | None = None

    def within(self, name: str, rate: int, samples: int) -> tuple[int, int]:
        """The first sample and the one after the last, in a file of so many."""
        scale = rate if isinstance(self.start, float) else 1
        start = round(self.start * scale)
        stop = samples if self.stop is None else round(self.stop * scale)
        # Kaldi's times are rounded, so an end may lie just past the file's.
        if not 0 <= start < min(stop, samples) or stop > samples + rate // 2:
            raise InputError(f"{name} has {samples} samples, so not {start} to {stop}; mend the manifest")
        return start, min(stop, samples)


WHOLE = Stretch()
