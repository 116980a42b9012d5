"""How far a file's layout can be believed. FLAC and many programs give any six microphones that of a film."""

from collections.abc import Sequence

import numpy as np

from taer_brain.spatial.faults import SPEECH_SHARE

HIGHEST_BASS_CYCLES = 2.5  # in a hop, which is 250 Hz
VOICE_HOPS = 5


class Layout:
    """`speakers` names each channel's loudspeaker as FFmpeg does. `bass` is forgotten once a voice is heard in it."""

    def __init__(self, speakers: Sequence[str] | None = None) -> None:
        names = list(speakers or ())
        self.centre, self.bass = (names.index(name) if name in names else None for name in ("FC", "LFE"))
        self._voice_hops = 0

    def learn(self, x: np.ndarray, y: np.ndarray) -> None:
        """Hops of (..., samples, channels), before and after each channel was cleaned on its own."""
        if self.bass is None:
            return
        given, kept = x[..., self.bass], y[..., self.bass]
        power, steepest = kept.var(-1), 2 * np.pi * HIGHEST_BASS_CYCLES / kept.shape[-1]
        voice = (power > SPEECH_SHARE * given.var(-1)) & (np.diff(kept).var(-1) > steepest**2 * power)
        self._voice_hops += int(voice.sum())
        if self._voice_hops >= VOICE_HOPS:
            self.centre = self.bass = None
