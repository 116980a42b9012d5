"""Stretches of speech: where to cut audio for a recogniser, and how its words become subtitles."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from taer_brain.framing import RATE

LONGEST_SAMPLES = 30 * RATE
TENTH = RATE // 10
# A subtitle ends with a sentence, at a pause, or before it outgrows two lines or its time on screen.
PAUSE_SECONDS, MOST_CHARACTERS, MOST_SECONDS = 0.8, 84, 7.0
# Thai, Lao, Tibetan, Burmese, Khmer, Japanese and Chinese.
_UNSPACED = "[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"
# Not "Mrs.". Where words have no spaces, any mark or space ends a clause.
_SENTENCE_END = r"\w{4}[.?!]$|[\u0964\u061f\u06d4\u3002\uff01\uff1f]$"
_CLAUSE_END = f"{_UNSPACED}{{4}}\\W+$"


class Segment(NamedTuple):
    start: float  # seconds
    end: float
    text: str
    channel: int | None = None  # where each has its own text
    attached: bool = False  # no space comes before it, as within a Chinese sentence

    def delayed(self, samples: float) -> "Segment":
        return self._replace(start=self.start + samples / RATE, end=self.end + samples / RATE)


def joined(segments: Iterable[Segment]) -> str:
    return " ".join("".join(" " * (not segment.attached) + segment.text for segment in segments).split())


def is_unspaced(before: str, after: str) -> bool:
    """Whether a word may end between two texts, for all that there is no space."""
    return bool(re.search(f"{_UNSPACED}\\W*$", before) or re.match(_UNSPACED, after)) and after[:1].isalnum()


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
            found[-1] = found[-1]._replace(end=word.end, text=joined([found[-1], word]))
        else:
            found.append(word)
    return found


def _continues(phrase: Segment, word: Segment) -> bool:
    fits = _width(phrase.text + word.text) < MOST_CHARACTERS and word.end - phrase.start <= MOST_SECONDS
    clause = re.search(_CLAUSE_END, phrase.text + " " * (not word.attached)) and re.match(_UNSPACED, word.text)
    ended = word.start - phrase.end >= PAUSE_SECONDS or clause or re.search(_SENTENCE_END, phrase.text)
    return word.end <= word.start or (fits and not ended)


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def as_srt(segments: Iterable[Segment]) -> str:
    cues = []
    for number, (start, end, text, channel, _) in enumerate(segments, 1):
        label = "" if channel is None else f"[channel {channel}] "
        cues.append(f"{number}\n{_clock(start)} --> {_clock(end)}\n{label}{text}\n\n")
    return "".join(cues)


def _clock(time: float) -> str:
    seconds, thousandths = divmod(round(1000 * time), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02},{thousandths:03}"
