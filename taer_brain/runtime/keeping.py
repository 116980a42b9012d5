"""Stretches that the user wants left as they were, such as a music intro."""

import math
import re
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import IO, Any

import numpy as np

from taer_brain.errors import InputError

FADE_SECONDS = 0.05  # outside each stretch
_TIME = r"(?:\d+(?::[0-5]\d){0,2}(?:\.\d+)?)"
_DASH = "[-\N{EN DASH}\N{EM DASH}]"
_FORMS = "write START-END, each in seconds, m:ss or h:mm:ss, such as 0:00-0:15, or 41:30- to keep up to the end"

Stretch = tuple[float, float]  # in seconds; the second may be infinite
Keep = str | Iterable[str | tuple[float, float | None]] | None


def as_stretches(keep: Keep) -> tuple[Stretch, ...]:
    """From text such as "0:00-0:15 41:30-", or from pairs of seconds with None for the end."""
    if keep is None:
        return ()
    stretches: list[Stretch] = []
    for given in keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]:
        stretches += _parsed(given) if isinstance(given, str) else [_pair(given)]
    return tuple(sorted(stretches))


def _parsed(text: str) -> Iterator[Stretch]:
    for word in re.split(r"[\s,;]+", re.sub(rf"\s+{_DASH}\s+", "-", text).strip(" \t\r\n,;")):
        found = re.fullmatch(rf"({_TIME})?{_DASH}({_TIME})?", word)
        if not found or not any(found.groups()):
            raise InputError(f"{word!r} is not a stretch to keep; {_FORMS}")
        yield _checked(_seconds(found[1] or "0"), _seconds(found[2] or "inf"), word)


def _seconds(time: str) -> float:
    return sum(float(part) * 60**place for place, part in enumerate(reversed(time.split(":"))))


def _pair(given: Any) -> Stretch:
    start, stop = given if np.shape(np.array(given, object)) == (2,) else (None, None)
    stop = math.inf if stop is None else stop
    if not (isinstance(start, Real) and isinstance(stop, Real)):
        raise InputError(f'{given!r} is not a stretch to keep; give pairs of seconds, as in [(0, 15)], or "0:00-0:15"')
    return _checked(float(start), float(stop), repr(given))


def _checked(start: float, stop: float, given: str) -> Stretch:
    if not 0 <= start < stop:
        raise InputError(f"the stretch {given} cannot be kept; it must start at 0 or later, and end after its start")
    return start, stop


def check_within(stretches: Iterable[Stretch], seconds: float, name: str) -> None:
    for stretch in stretches:
        if stretch[0] and stretch[0] >= seconds:
            raise InputError(
                f"{name} ends at {clock(seconds)}, so {as_text([stretch])} cannot be kept; check the times"
            )


def clock(seconds: float, digits: int = 1) -> str:
    """m:ss or h:mm:ss, with at most so many decimals."""
    minutes, rest = divmod(round(10**digits * seconds), 60 * 10**digits)
    start = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{start}:{rest / 10**digits:0{3 + digits}.{digits}f}".rstrip("0").rstrip(".")


def as_text(stretches: Iterable[Iterable[float]], digits: int = 1) -> str:
    """As `as_stretches` reads it."""
    return " ".join(
        "-".join(clock(time, digits) if time < math.inf else "" for time in stretch) for stretch in stretches
    )


def shares(stretches: Iterable[Stretch], first: int, count: int, rate: float) -> np.ndarray | None:
    """How much of the input stays, at so many samples from `first` on. None if nothing does."""
    reach = (first / rate - FADE_SECONDS, (first + count) / rate + FADE_SECONDS)
    near = [(start, stop) for start, stop in stretches if stop > reach[0] and start < reach[1]]
    if not near:
        return None
    times = (first + np.arange(count)) / rate
    outside = np.min([np.fmax(start - times, times - stop) for start, stop in near], 0)
    return (0.5 + 0.5 * np.cos(np.pi * np.clip(outside / FADE_SECONDS, 0, 1))).astype(np.float32)


class Keeper:
    """Follows one signal. Its kept stretches are put back into the cleaned one, at once or after further passes."""

    def __init__(self, stretches: Iterable[Stretch], rate: int) -> None:
        self.stretches, self.rate, self.samples = stretches, rate, 0

    def advance(self, count: int) -> np.ndarray | None:
        """The input's share in the next samples, as (count, 1)."""
        share = shares(self.stretches, self.samples, count, self.rate)
        self.samples += count
        return None if share is None else share[:, None]

    def restored(self, blocks: Iterable[np.ndarray], file: IO[bytes]) -> Iterator[np.ndarray]:
        """The signal once more from its start. `file` has what `set_aside` wrote."""
        self.samples = file.seek(0)
        for block in blocks:
            if (share := self.advance(len(block))) is not None:
                places = np.flatnonzero(share)
                kept = np.frombuffer(file.read(4 * block.shape[1] * len(places)), np.float32)
                block = np.where(share < 1, block, np.float32(0))  # the limiter rings on a little
                block[places] += kept.reshape(-1, block.shape[1])
            yield block


def set_aside(given: np.ndarray, share: np.ndarray, file: IO[bytes]) -> None:
    file.write((share * given)[np.flatnonzero(share)].astype(np.float32).tobytes())
