"""What cleaning did to a recording, told from the levels of what went in and what came out."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from taer_brain.audio.envelopes import around, usual_power, widened
from taer_brain.runtime.keeping import Stretch, shares

FRAME_RATE = 25  # it divides the usual sample rates
# Speech is what the model kept. Ratios of power: to the input, to the loudest within a second, and to the usual.
LEAST_KEPT, LEAST_NEARBY, LEAST_USUAL = 0.05, 10**-2.5, 1e-4
WORD_GAP_REACH, PHRASE_GAP_REACH, BEAT_GAP_REACH = 2, 6, 10  # gaps of twice as many frames are closed
LEAST_PAUSE_FRAMES, PAUSE_MARGINS = 3, (6, 3, 1)
# Against the speech's power: what must go from a frame in a pause and from one under speech, and from a whole stretch.
LOUD_IN_PAUSE, LOUD_UNDER_SPEECH, LOUD_ON_AVERAGE = 0.25, 2.0, 0.5
SHORTEST_SECONDS = 2
SILENCE, QUIETEST_TO_NAME = 1e-12, 1e-5  # -120 and -50 dB of full scale
EXCERPT_SECONDS = 20


class Changes(TypedDict):
    """Levels are RMS in dB of full scale. One that a recording does not show is None."""

    input: str
    output: str | None
    model: str | None
    settings: dict[str, Any] | None
    seconds: float
    speech_share: float
    noise_before_db: float | None
    noise_after_db: float | None
    speech_before_db: float | None
    speech_after_db: float | None
    removed: list[list[float]]  # the start and end of each stretch, in seconds


class Excerpt(NamedTuple):
    start_seconds: float
    rate: int
    before: np.ndarray  # (samples,)
    after: np.ndarray


class _Powers:
    """Of each frame of a signal, without its offset and as the mean of its channels."""

    def __init__(self, frame: int) -> None:
        self.frame, self.samples = frame, 0
        self.found, self.rest = [np.zeros(0, np.float32)], np.zeros((0, 1), np.float32)

    def add(self, x: np.ndarray) -> None:
        self.samples += len(x)
        x = np.concatenate([self.rest, x]) if len(self.rest) else x
        count = len(x) // self.frame
        frames, self.rest = x[: count * self.frame].reshape(count, self.frame, x.shape[1]), x[count * self.frame :]
        offsets = np.full(self.frame, 1 / self.frame, np.float32) @ frames
        flat = frames.reshape(count, self.frame * x.shape[1])
        self.found.append(np.einsum("ij,ij->i", flat, flat) / flat.shape[1] - np.square(offsets).mean(1))

    def all(self) -> np.ndarray:
        return np.concatenate(self.found, dtype=np.float64).clip(0)


class Observer:
    """Follows one recording through its cleaning. With `listening`, it holds the stretch from which most was taken."""

    def __init__(self, rate: int, listening: bool = False) -> None:
        self.rate, self.frame, self.listening = rate, rate // FRAME_RATE, listening
        self.given, self.voice, self.cleaned, self.written = (_Powers(self.frame) for _ in range(4))
        self._pieces: list[tuple[np.ndarray, np.ndarray]] = []
        self._start, self._most_taken = 0, -1.0
        self._excerpt = Excerpt(0, rate, np.zeros(0), np.zeros(0))

    def add(self, given: np.ndarray, voice: np.ndarray, cleaned: np.ndarray) -> None:
        """The next (samples, channels): the input, what the model kept, and that with what the user wants kept."""
        for powers, x in ((self.given, given), (self.voice, voice), (self.cleaned, cleaned)):
            powers.add(x)
        while self.listening and len(given):
            room = EXCERPT_SECONDS * self.rate - sum(len(piece) for piece, _ in self._pieces)
            self._pieces.append((given[:room], cleaned[:room]))
            if len(given) >= room:
                self._weigh_excerpt()
            given, cleaned = given[room:], cleaned[room:]

    def _weigh_excerpt(self) -> None:
        pieces, self._pieces = self._pieces, []
        taken = sum(float(np.vdot(before, before) - np.vdot(after, after)) for before, after in pieces)
        if pieces and (taken > self._most_taken or not self._start):
            before, after = (np.concatenate(signal) for signal in zip(*pieces, strict=True))
            channel = np.einsum("ij,ij->j", before, before).argmax()
            self._excerpt = Excerpt(self._start / self.rate, self.rate, before[:, channel], after[:, channel])
            self._most_taken = taken
        self._start += sum(len(piece) for piece, _ in pieces)

    def excerpt(self) -> Excerpt:
        """At the signal's end. It is of the loudest channel."""
        self._weigh_excerpt()
        return self._excerpt

    def undo_gain(self) -> None:
        """Where only the finished output was at hand: bring it back to the level that its speech had."""
        given, voice = self.given.all(), self.voice.all()
        if voice.any():
            loud = voice > usual_power(voice) / 10
            gain = float(np.percentile(voice[loud] / np.fmax(given[loud], SILENCE), 75))
            self.voice.found = self.cleaned.found = [voice / gain]
            self._excerpt = (excerpt := self.excerpt())._replace(after=excerpt.after / gain**0.5)

    def changes(self, source: str, target: str | None, keep: Sequence[Stretch]) -> Changes:
        """At the signal's end. `written` must have been given the finished output."""
        given, voice, cleaned, written = (own.all() for own in (self.given, self.voice, self.cleaned, self.written))
        frame_rate, speech = self.rate / self.frame, _speech(given, voice)
        kept = shares(keep, 0, len(given), frame_rate)
        free = np.ones(len(given), bool) if kept is None else ~widened(kept > 0, 1)
        removed = _removed(given, cleaned, voice, speech, frame_rate)
        pauses = _pauses(speech, free, removed)
        noise_before, noise_after = (_mean(x, pauses, LEAST_PAUSE_FRAMES) for x in (given, written))
        speech_before, speech_after = (_mean(x, speech & free) for x in (given, written))
        if speech_before and speech_after:
            # The noise of the pauses also lies under the speech.
            least = min(1.0, voice[speech & free].mean() / speech_before)
            speech_before = max(speech_before - (noise_before or 0), least * speech_before)
            speech_after = max(speech_after - (noise_after or 0), least * speech_after)
        return Changes(
            input=source,
            output=target,
            model=None,
            settings=None,
            seconds=round(self.given.samples / self.rate, 3),
            speech_share=round(float(_closed(speech, WORD_GAP_REACH).sum()) / max(1, len(speech)), 3),
            noise_before_db=_decibels(noise_before),
            noise_after_db=_decibels(noise_after),
            speech_before_db=_decibels(speech_before),
            speech_after_db=_decibels(speech_after),
            removed=[[round(frame / frame_rate, 2) for frame in stretch] for stretch in removed],
        )


def _speech(given: np.ndarray, voice: np.ndarray) -> np.ndarray:
    kept = np.where(voice > LEAST_KEPT * given, voice, 0)
    if not kept.any():
        return kept > 0
    return (kept > LEAST_NEARBY * around(kept, FRAME_RATE).max(1)) & (kept > LEAST_USUAL * usual_power(voice))


def _pauses(speech: np.ndarray, free: np.ndarray, removed: list[tuple[int, int]]) -> np.ndarray:
    """Where the noise shows best: far from the soft ends of words, and outside the removed stretches."""
    steady = free.copy()
    for start, stop in removed:
        steady[start:stop] = False
    choices = [among & ~widened(speech, margin) for among in (steady, free) for margin in PAUSE_MARGINS]
    return next((frames for frames in choices if frames.sum() >= 2 * LEAST_PAUSE_FRAMES), choices[-1])


def _removed(
    given: np.ndarray, cleaned: np.ndarray, voice: np.ndarray, speech: np.ndarray, frame_rate: float
) -> list[tuple[int, int]]:
    """The first frame of each stretch, and the one after its last."""
    if not given.any():
        return []
    # Where next to no speech is left, the recording's own level stands for it.
    level = voice[speech].mean() if speech.sum() > FRAME_RATE / 4 else max(usual_power(given) / 2, QUIETEST_TO_NAME)
    taken = (given - cleaned) / level
    loud = taken > np.where(_closed(speech, PHRASE_GAP_REACH), LOUD_UNDER_SPEECH, LOUD_IN_PAUSE)
    # Scattered loud frames, such as clicks, do not make a stretch.
    loud &= around(loud, BEAT_GAP_REACH).mean(1) > 0.2
    edges = np.flatnonzero(np.diff(np.r_[False, _closed(loud, BEAT_GAP_REACH), False])).reshape(-1, 2).tolist()
    long = [(start, stop) for start, stop in edges if stop - start > SHORTEST_SECONDS * frame_rate]
    return [(start, stop) for start, stop in long if taken[start:stop].mean() > LOUD_ON_AVERAGE]


def _closed(marks: np.ndarray, reach: int) -> np.ndarray:
    return ~widened(~widened(marks, reach), reach)


def _mean(powers: np.ndarray, chosen: np.ndarray, least: int = 1) -> float | None:
    return max(float(powers[chosen].mean()), SILENCE) if chosen.sum() >= least else None


def _decibels(power: float | None) -> float | None:
    return None if power is None else round(10 * float(np.log10(max(power, SILENCE))), 1)
