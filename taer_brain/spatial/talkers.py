"""Which channels hold which voice, and when. The cleaned sound tells, since each channel may have noise of its own.

Two channels hold one voice while their spectrograms rise and fall together, whatever their gain, colour and delay.
The voice then belongs to the channel that it is nearer to, and is bleed in the other.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from taer_brain.framing import HOP, RATE
from taer_brain.spatial.algebra import TINY
from taer_brain.spatial.layout import Layout

# Times are in frames of 20 ms.
FRAME = RATE // 50
BANDS, BINS_PER_BAND = 32, 4  # of 100 Hz each, from 100 Hz
SYLLABLE, WORD, PHRASE = 5, 15, 35
LONGEST_DELAY = 25  # a loudspeaker's echo in a call
SPEECH_SHARE_DB = -6  # of a channel's sound, that the model keeps
ALIKE, SAME = 0.4, 0.85  # correlations: a voice through a room, and one with nothing beside it
LEAST_OVERHEARD = 0.1  # of a channel's speech. In a long call, some is alike by chance
LOUD_DB, AUDIBLE_DB = 15, 30  # under a channel's loudest speech
APART_DB = 9  # between two voices' balances, if each has a microphone
OVER_BLEED_DB = 7
DECAY_DB = 1.5  # in a frame: bleed comes through the room, and so rings on
LEAST_SHARE = 0.02  # of all the speech, for a voice to get a text of its own


class Talkers(NamedTuple):
    holders: list[int]  # the channels to mix, if the recording is to have one text; otherwise empty
    bleed: np.ndarray  # (frames, channels): where a channel holds only what is another's

    def without_bleed(self, blocks: Iterable[np.ndarray], channel: int) -> Iterator[np.ndarray]:
        """One channel at 16 kHz. Bleed becomes silence, since a recogniser would hear it at any level."""
        frames, kept, position = np.arange(len(self.bleed), dtype=float), 1.0 - self.bleed[:, channel], 0
        for block in blocks:
            yield block * np.interp((position + np.arange(len(block))) / FRAME, frames, kept).astype(np.float32)
            position += len(block)


class _Channel:
    def __init__(self, bands: np.ndarray, given: np.ndarray) -> None:
        """The roots of the cleaned magnitudes, (frames, BANDS), and the power that each frame had before cleaning."""
        self.bands, power = bands, _mean((bands**4).sum(1), SYLLABLE)
        self.level, self.word_level = (10 * np.log10(own + TINY) for own in (power, _mean(power, WORD)))
        self.given_level = 10 * np.log10(_mean(given, SYLLABLE) + TINY)
        kept = (power > 0) & (self.level > self.given_level + SPEECH_SHARE_DB)
        self.peak = float(np.percentile(self.level[kept], 98)) if kept.sum() >= SYLLABLE else np.inf
        self.speech, self.loud = (kept & (self.level > self.peak - range_db) for range_db in (AUDIBLE_DB, LOUD_DB))
        self.explained = np.zeros(len(power), bool)  # where another channel's voice accounts for the level
        self.doubtful = np.zeros(len(power), bool)  # where it may, for all that the model hears none there
        self.shared = np.zeros(len(power), bool)  # where another channel holds the same voice
        self.hears_others = False

    def movement(self) -> np.ndarray:
        return self.bands - _mean(self.bands, WORD)

    def overhears(self, source: "_Channel", likeness: np.ndarray, delay: int) -> None:
        """`likeness` is zero where this channel is the nearer. It hears `source` so many frames late."""
        loud = np.roll(source.loud, delay)
        alike = loud & (likeness > ALIKE)
        if alike.sum() < max(WORD, LEAST_OVERHEARD * source.loud.sum()):
            return
        ramp = DECAY_DB * np.arange(len(alike))
        ringing = np.maximum.accumulate(np.roll(source.level, delay) + ramp) - ramp
        excess = self.level - ringing
        # Where both speak, they can be alike by chance. The source's other speech then shows that nothing leaks.
        coupling = min(float(np.median(excess[alike])), float(np.percentile(excess[loud], 70)))
        self.explained |= (likeness > SAME) | (excess < coupling + OVER_BLEED_DB)
        # In loud noise the model may cut a voice from one channel alone, or keep the babble of one.
        self.doubtful |= self.level < np.roll(source.given_level, delay) + coupling + OVER_BLEED_DB / 2
        self.hears_others = True


def find_talkers(blocks: Iterable[tuple[np.ndarray, np.ndarray]], speakers: Sequence[str] | None = None) -> Talkers:
    """From blocks of (samples, channels) at 16 kHz, before and after each channel was cleaned on its own."""
    layout = Layout(speakers)
    channels = _listen(blocks, layout)
    for one, other in combinations(channels, 2):
        _compare(one, other)
    own = np.stack([_mean(channel.speech & ~channel.explained, WORD) > 0.5 for channel in channels], 1)
    alone = own.sum(1) == 1
    sure = np.stack([channel.loud & ~channel.doubtful & (alone | ~channel.shared) for channel in channels], 1)
    talk = (own & sure).sum(0)
    talkers = (talk >= max(WORD, LEAST_SHARE * talk.sum())).sum()
    holders = [n for n, channel in enumerate(channels) if channel.loud.sum() >= WORD and n != layout.bass]
    # Loudspeakers play one programme, wherever its voices are placed.
    programme = layout.centre is not None and (layout.bass is not None or 2 * talk[layout.centre] > talk.sum())
    leaks = any(channel.hears_others for channel in channels)
    one_text = programme or (leaks and talkers < 2) or not holders
    return Talkers((holders or list(range(len(channels)))) if one_text else [], ~_turns(own) & leaks)


def _listen(blocks: Iterable[tuple[np.ndarray, np.ndarray]], layout: Layout) -> list[_Channel]:
    held, given, bands = None, [], []
    for pair in blocks:
        both = np.stack(pair, 1)  # (samples, 2, channels)
        held = np.concatenate([np.zeros((FRAME, *both.shape[1:]), np.float32) if held is None else held, both])
        count = len(held) // FRAME - 1
        frames = held[FRAME * np.arange(count)[:, None] + np.arange(2 * FRAME)].transpose(2, 3, 0, 1)
        bins = np.fft.rfft(frames * np.hanning(2 * FRAME))[..., BINS_PER_BAND : BINS_PER_BAND * (BANDS + 1)]
        powers = np.square(np.abs(bins)).reshape(*bins.shape[:3], BANDS, BINS_PER_BAND).sum(4)
        given.append(powers[0].sum(2))
        bands.append((powers[1] ** 0.25).astype(np.float32))
        layout.learn(*np.moveaxis(held[: count * FRAME].reshape(-1, HOP, *held.shape[1:]), 2, 0))
        held = held[count * FRAME :]
    # A silent end, so that what is delayed does not come round to the start.
    end = (0, 0), (0, LONGEST_DELAY)
    return list(map(_Channel, np.pad(np.concatenate(bands, 1), (*end, (0, 0))), np.pad(np.concatenate(given, 1), end)))


def _compare(one: _Channel, other: _Channel) -> None:
    """Tell each where it holds the other's voice."""
    a, b = one.movement(), other.movement()
    delays = np.arange(-LONGEST_DELAY, LONGEST_DELAY + 1)  # of `other`
    pairs = ((a[max(0, -d) : len(a) - max(0, d)], b[max(0, d) : len(b) + min(0, d)]) for d in delays.tolist())
    fits = np.array([np.vdot(*pair) for pair in pairs])
    # Each voice reaches the far microphone later.
    tried = np.array([delays[side][fits[side].argmax()] for side in (delays >= 0, delays <= 0)])
    both = np.stack([_correlation(a, np.roll(b, -delay, 0)) for delay in tried])
    likeness, delay = both.max(0), tried[both.argmax(0)]
    partner = (np.arange(len(a)) + delay) % len(a)
    balance = one.word_level - other.word_level[partner]
    sure = (likeness > ALIKE) & (one.loud | other.loud[partner])
    if sure.sum() < WORD:
        return
    one.shared |= likeness > ALIKE
    other.shared[partner[likeness > ALIKE]] = True
    nearer = balance > _divide(balance[sure])
    if (sure & nearer).any():
        lag = int(np.median(delay[sure & nearer]))
        other.overhears(one, np.roll(likeness * nearer, lag), lag)
    if (sure & ~nearer).any():
        one.overhears(other, likeness * ~nearer, -int(np.median(delay[sure & ~nearer])))


def _divide(balances: np.ndarray) -> float:
    """The balance in dB that parts the voices of one channel from the other's. It is infinite if all are one's."""
    ranked, outliers = np.sort(balances), max(SYLLABLE, int(LEAST_SHARE * len(balances)))
    low, high = ranked[outliers], ranked[-outliers - 1]
    if high - low >= APART_DB:
        tried = np.linspace(low, high, 41)
        density = np.array([np.exp(-0.5 * np.square((ranked - own) / 2)).sum() for own in tried])
        rims = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
        depths = (density + 0.1) / (rims + 0.1)
        if depths.min() < 0.5:
            return float(tried[depths.argmin()])
    return -np.inf if np.median(ranked) >= 0 else np.inf


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Over the phrase round each frame."""
    ab, aa, bb = (_mean(np.einsum("tb,tb->t", *pair), PHRASE) for pair in ((a, b), (a, a), (b, b)))
    return ab / (np.sqrt(aa * bb) + TINY)


def _turns(own: np.ndarray) -> np.ndarray:
    """(frames, channels): a pause goes to whoever speaks nearest to it, and a turn goes on through short ones."""
    frames = np.arange(len(own), dtype=np.float32)[:, None]
    since = frames - np.maximum.accumulate(np.where(own, frames, -np.inf))
    until = np.minimum.accumulate(np.where(own, frames, np.inf)[::-1])[::-1] - frames
    distance = np.minimum(since, until)
    return (distance <= distance.min(1, keepdims=True) + 2) | (since + until <= PHRASE)


def _mean(x: np.ndarray, frames: int) -> np.ndarray:
    """Over an odd number of frames round each."""
    padded = np.pad(x.astype(np.float32), [(frames // 2, frames // 2)] + [(0, 0)] * (x.ndim - 1))
    return reduce(np.add, (padded[start : start + len(x)] for start in range(frames))) / np.float32(frames)
