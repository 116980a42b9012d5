"""Evens out talkers. Each turn gets one gain, so a phrase keeps its shape down to its last word."""

from itertools import pairwise

import numpy as np

from taer_brain.audio.envelopes import around, widened
from taer_brain.runtime.speech import FRAME_RATE, Speech

MOST_GAIN_DB = 18
LOUDEST_PERCENT = 10  # of the speech, which stands for the loudest talker
# What a new turn must explain of the syllables' levels, in squared dB summed over frames. It is less after a pause.
TURN_COST, TURN_COST_AFTER_PAUSE = 900, 500
PAUSE_FRAMES = FRAME_RATE // 2
# Of voiced sound. A shorter stretch between two pauses may be a turn too; elsewhere it is a soft word.
SHORTEST_TURN_FRAMES = 16
MOST_DIPS_PER_TURN = 400  # bounds the search; a longer turn goes on as another at about the same level
SYLLABLE_REACH, EDGE_FRAMES = 4, 4
CONSONANT_FRAMES, HOLD_FRAMES, RAMP_REACH = 8, 3, 1  # round voiced sound


def levelling_gains(speech: Speech, in_pauses_db: float = 0.0) -> np.ndarray:
    """For each frame. The loudest talker gets 1, and whatever is not speech `in_pauses_db` more."""
    places = np.flatnonzero(speech.voiced)
    powers = speech.powers[places]
    starts = _turns(places, speech.powers)
    levels = 10 * np.log10([_gated_mean(powers[start:stop]) for start, stop in pairwise(starts)])
    loudest = np.percentile(np.repeat(levels, np.diff(starts)), 100 - LOUDEST_PERCENT)
    # One turn gives way to the next where it is quietest between them.
    sound = around(np.log(speech.powers + 1e-6 * powers.min()), 2 * RAMP_REACH).sum(1)
    between = [(places[start - 1] + 1, places[start] + 1) for start in starts[1:-1]]
    edges = [first + sound[first:stop].argmin() for first, stop in between]
    gains = np.repeat(np.minimum(loudest - levels, MOST_GAIN_DB), np.diff([0, *edges, len(speech.powers)]))
    doubtful = speech.doubtful.copy()  # it goes with the turn that it lies in
    for first, stop in between:
        doubtful[first:stop] = False
    gains = np.where(_words(speech.voiced | doubtful, speech.audible), gains, np.minimum(gains, 0) + in_pauses_db)
    # A ramp lies on the side of the higher gain, so that it never lifts a louder talker.
    return 10 ** (around(around(gains, RAMP_REACH).min(1), RAMP_REACH).mean(1) / 20)


def _turns(places: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Splits the voiced frames at `places` into stretches of one level. Returns where each starts, and the last ends.

    This is optimal partitioning: the least sum of the squared errors and of a cost for each stretch.
    """
    own = np.zeros(len(powers))
    own[places] = powers[places]
    levels = 10 * np.log10(around(own, SYLLABLE_REACH).max(1)[places])
    gaps = np.r_[PAUSE_FRAMES, np.diff(places) - 1, PAUSE_FRAMES]
    dips = np.r_[powers[places] == around(powers, 1).min(1)[places], True]
    # A talker's soft first or last sound belongs to the words beside it, not to those across a pause.
    pauses = gaps >= PAUSE_FRAMES
    starts = np.flatnonzero(pauses | (((gaps > 0) | dips) & ~widened(pauses, EDGE_FRAMES)))
    costs = np.interp(gaps[starts], (0, PAUSE_FRAMES), (TURN_COST, TURN_COST_AFTER_PAUSE))
    paused = pauses[starts]
    sums, squares = (np.r_[0, np.cumsum(x)][starts] for x in (levels, levels**2))
    best, before = np.zeros(len(starts)), np.zeros(len(starts), int)
    for stop in range(1, len(starts)):
        first = max(0, stop - MOST_DIPS_PER_TURN)
        tried = slice(first, stop)
        counts = starts[stop] - starts[tried]
        totals = best[tried] + squares[stop] - squares[tried] - (sums[stop] - sums[tried]) ** 2 / counts
        totals[(counts < SHORTEST_TURN_FRAMES) & ~(paused[tried] & paused[stop])] = np.inf
        best[stop], before[stop] = totals.min() + costs[stop], first + totals.argmin()
    chosen = [len(starts) - 1]
    while chosen[-1]:
        chosen.append(before[chosen[-1]])
    return starts[chosen[::-1]]


def _gated_mean(powers: np.ndarray) -> float:
    return float(powers[powers > powers.mean() / 10].mean())


def _words(voiced: np.ndarray, audible: np.ndarray) -> np.ndarray:
    """The voiced frames, with the consonants that adjoin them and a margin."""
    words, joined = voiced, widened(audible, 1)  # over the closure before a plosive
    for _ in range(CONSONANT_FRAMES):
        words = widened(words, 1) & joined
    return widened(words & audible, HOLD_FRAMES)
