"""Stretches of speech: where to cut audio for a recogniser, and how its words become subtitles."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from taer_brain.framing import RATE

LONGEST_SAMPLES = 30 * RATE
TENTH = RATE // 10
# A subtitle ends with a sentence, at a pause, or before it outgrows two lines or its time on screen.
PAUSE_SECONDS, MOST_CHARACTERS, MOST_SECONDS = 0.8, 84, 7.0


class Segment(NamedTuple):
    start: float  # seconds
    end: float
    text: str
    channel: int | None = None  # where each has its own text

    def delayed(self, samples: int) -> "Segment":
        return self._replace(start=self.start + samples / RATE, end=self.end + samples / RATE)


def joined(segments: Iterable[Segment]) -> str:
    return " ".join(word for segment in segments for word in segment.text.split())


def cut_at_pauses(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The same samples in pieces of at most 30 s, each of which ends in a pause among its last ten seconds."""
    held = np.zeros(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block], dtype=np.float32)
        while len(held) > LONGEST_SAMPLES:
            piece, held = np.split(held, [pause(held, 20 * RATE, LONGEST_SAMPLES)])
            yield piece
    yield held


def pause(audio: np.ndarray, start: int, stop: int) -> int:
    """The middle of the quietest tenth of a second between these samples."""
    return start + int(energies(audio[start:stop]).argmin()) * TENTH + TENTH // 2


def energies(audio: np.ndarray) -> np.ndarray:
    """Of each whole tenth of a second."""
    return np.square(audio[: len(audio) - len(audio) % TENTH]).reshape(-1, TENTH).sum(1)


def phrases(words: Iterable[Segment]) -> list[Segment]:
    """Neighbouring words, joined for as long as they fit in one subtitle."""
    found: list[Segment] = []
    for word in words:
        if found and _continues(found[-1], word):
            found[-1] = found[-1]._replace(end=word.end, text=f"{found[-1].text} {word.text}")
        else:
            found.append(word)
    return found


def _continues(phrase: Segment, word: Segment) -> bool:
    fits = len(phrase.text) + len(word.text) < MOST_CHARACTERS and word.end - phrase.start <= MOST_SECONDS
    ended = word.start - phrase.end >= PAUSE_SECONDS or re.search(r"\w{4}[.?!]$", phrase.text)  # not "Mrs."
    return word.end <= word.start or (fits and not ended)


def as_srt(segments: Iterable[Segment]) -> str:
    cues = []
    for number, (start, end, text, channel) in enumerate(segments, 1):
        label = "" if channel is None else f"[channel {channel}] "
        cues.append(f"{number}\n{_clock(start)} --> {_clock(end)}\n{label}{text}\n\n")
    return "".join(cues)


def _clock(time: float) -> str:
    seconds, thousandths = divmod(round(1000 * time), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02},{thousandths:03}"
