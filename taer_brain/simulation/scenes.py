"""The mixer. A scene has talkers and noises that come, go and change level, long pauses and mutes.

A short clip is the simplest scene: it ends before its first background does, and mostly within its first turn.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from taer_brain.framing import FRAMES_PER_SECOND, RATE
from taer_brain.simulation import augment, voices
from taer_brain.simulation.augment import faded, from_db, log_uniform, unit
from taer_brain.simulation.backgrounds import Backgrounds
from taer_brain.simulation.draws import Recordings, Scene, fit, happens
from taer_brain.simulation.rooms import responses
from taer_brain.simulation.settings import SceneSettings

TURN_SECONDS = (2, 7)
INTRUSION_SECONDS = (0.5, 4)
FRICATIVE_SEARCH_SECONDS = 3
BACKGROUND_SECONDS = (4, 30)
LONG_PAUSE_SECONDS = (3, 50)
MUTE_SECONDS = (0.1, 8)
ROOM_TONE_DB = (-48, -32)  # against the talker
QUIET_FILE_DBFS = (-68, -50)
# A target of digital silence would teach a model to gate, and to cut the first word after a pause.
KEPT_NOISE_DB = -60
SCENE_RMS = 0.03


class Turn(NamedTuple):
    sound: np.ndarray  # (2, samples): what is heard and what is wanted, with a room's tail after the turn
    hops: int


@dataclass
class Mixer:
    speech: Recordings
    noise: Recordings
    settings: SceneSettings
    rate: int = RATE
    rooms: Recordings | None = None  # measured responses

    @property
    def hop(self) -> int:
        return self.rate // FRAMES_PER_SECOND

    @property
    def _backgrounds(self) -> Backgrounds:
        own = self.settings
        faults = own.rumble_share, own.whine_share, own.hiss_share
        things = own.machine_share, own.instrument_share
        return Backgrounds(self.speech, self.noise, self.rate, *faults, *things, own.hum_share)

    def draw(self, rng: Generator, samples: int, opening_hops: int = 0) -> Scene:
        """Nobody talks in the first `opening_hops`."""
        hops = -(-samples // self.hop)
        if rng.random() < self.settings.noise_only_share:
            opening_hops = hops
        noise, noise_level = self._noise_track(rng, hops)
        heard, target = self._talk_track(rng, noise_level, opening_hops)
        both = np.stack([heard + noise, target + noise * from_db(KEPT_NOISE_DB)])
        both = self._line(both, rng)
        for mute in self._mutes(rng, hops):
            both[:, mute] = 0
        noisy, target = both[:, :samples] * (SCENE_RMS / max(augment.rms(both[0]), 1e-6))
        return Scene(noisy.astype(np.float32), target.astype(np.float32))

    def _hops(self, seconds: float) -> int:
        return round(seconds * FRAMES_PER_SECOND)

    def _noise_track(self, rng: Generator, hops: int) -> tuple[np.ndarray, np.ndarray]:
        """One background after another, and the level at each hop that talkers set theirs against."""
        track, levels = np.zeros(hops * self.hop, np.float32), np.zeros(hops)
        start = 0
        while start < hops:
            length = self._hops(log_uniform(rng, *BACKGROUND_SECONDS))
            fade = self._hops(log_uniform(rng, 0.01, 1))
            levels[start:] = from_db(rng.normal(0, 6))
            if rng.random() >= self.settings.clean_share:
                noise = self._backgrounds.draw(rng, min(length + fade, hops - start) * self.hop) * levels[start]
                rise = fade * self.hop if start else 1
                fall = fade * self.hop if start + length < hops else 1
                track[start * self.hop :][: len(noise)] += faded(noise, rise, fall)
            start += length
        return track, levels

    def _talk_track(self, rng: Generator, noise_level: np.ndarray, start: int) -> np.ndarray:
        """What the microphone hears of the talkers, and what a model should give: (2, samples)."""
        hops = len(noise_level)
        track = np.zeros((2, hops * self.hop), np.float32)
        while True:
            if rng.random() < self.settings.long_pause_share * (1 if start else 0.3):
                start += self._hops(log_uniform(rng, *LONG_PAUSE_SECONDS))
            if start >= hops:
                return track
            take_turn = self._intrusion if rng.random() < self.settings.intrusion_share else self._turn
            turn = take_turn(rng, hops - start)
            end = start + turn.hops
            # The mean of two draws keeps the whole range and spends most turns in its middle.
            snr_db = rng.uniform(*self.settings.snr_db_range, size=rng.integers(1, 3)).mean()
            if end < hops and rng.random() < 0.1:
                snr_db += 15  # somebody close to the microphone, whom a quieter talker follows
            sound = turn.sound[:, : (hops - start) * self.hop] * (noise_level[start] * from_db(snr_db))
            track[:, start * self.hop :][:, : sound.shape[1]] += sound
            start = end

    def _intrusion(self, rng: Generator, most_hops: int) -> Turn:
        """Backgrounds mostly lie under the talker. With them alone, a model keeps whatever is loud, such as a bark."""
        hops = min(self._hops(log_uniform(rng, *INTRUSION_SECONDS)), most_hops)
        noise = faded(self._backgrounds.intrusion(rng, hops * self.hop), self.hop // 2, self.hop)
        return Turn(np.stack([noise, noise * from_db(KEPT_NOISE_DB)]), hops)

    def _turn(self, rng: Generator, most_hops: int) -> Turn:
        """One talker at unit RMS, often after a short pause."""
        fricative = rng.random() < self.settings.fricative_share
        pause = min(self._hops(rng.uniform(0.1, 1.0)), most_hops // 2) if fricative or rng.random() < 0.4 else 0
        length = max(min(self._hops(rng.uniform(*TURN_SECONDS)), most_hops - pause), self._hops(TURN_SECONDS[0]))
        voice = self._voice(rng, length * self.hop, fricative, rng)[: (most_hops - pause) * self.hop]
        hops = min(pause + -(-len(voice) // self.hop) + self._hops(rng.uniform(0, 0.3)), most_hops)
        voice = fit(np.pad(faded(voice, self.hop // 2, self.hop), (pause * self.hop, 0)), hops * self.hop)
        both = self._in_room(voice, rng) if rng.random() < self.settings.reverb_share else np.stack([voice, voice])
        self._add_room_tone(both, len(voice), rng)
        return Turn(both, hops)

    def _add_room_tone(self, both: np.ndarray, samples: int, rng: Generator) -> None:
        if rng.random() < self.settings.room_tone_share:
            both[:, :samples] += augment.room_tone(samples, rng, self.rate) * from_db(rng.uniform(*ROOM_TONE_DB))

    def _in_room(self, voice: np.ndarray, rng: Generator) -> np.ndarray:
        """Heard and wanted, both as loud as `voice`. A target that lost the room's energy would turn a talker down."""
        if self.rooms is not None and rng.random() < self.settings.measured_share:
            response = responses.varied(self.rooms.piece(rng, None), rng, self.rate)
        else:
            response = responses.room_response(rng, self.rate, far=rng.random() < self.settings.far_share)
        if happens(rng, self.settings.echo_share):
            response = responses.with_echo(response if rng.random() < 0.5 else np.ones(1, np.float32), rng, self.rate)
        kept = (responses.dry_part if self.settings.dereverb else responses.early_part)(response, self.rate)
        heard = signal.fftconvolve(voice, response)
        both = np.stack([heard, fit(signal.fftconvolve(voice, kept), len(heard))])
        return both * (np.linalg.norm(voice) / np.linalg.norm(both, axis=1, keepdims=True).clip(1e-12))

    def _speech(self, rng: Generator, samples: int, fricative: bool) -> np.ndarray:
        """Up to `samples` of a recording. A random start is seldom a fricative, which a model then takes for hiss."""
        if not fricative:
            return self.speech.piece(rng, samples)
        speech = self.speech.piece(rng, samples + FRICATIVE_SEARCH_SECONDS * self.rate)
        starts = voices.fricative_starts(speech[: max(len(speech) - self.rate, 0)], self.rate)
        return speech[starts[0] if len(starts) else 0 :][:samples]

    def _voice(self, rng: Generator, samples: int, fricative: bool, own: Generator) -> np.ndarray:
        """About `samples` of one voice, at unit RMS. `own` draws its colour, and the speed that moves its pitch."""
        speed = own.choice([1, log_uniform(own, 0.85, 1.22), log_uniform(own, 0.7, 1.5)], p=[0.4, 0.5, 0.1])
        speech = voices.without_steady_rumble(self._speech(rng, round(samples * speed), fricative), self.rate)
        voice = unit(augment.change_speed(np.pad(speech, (0, self.hop)), speed))
        shares = np.cumsum([self.settings.song_share, self.settings.laugh_share, self.settings.whisper_share])
        manner = int(np.searchsorted(shares, rng.random()))
        if manner < len(shares):
            voice = (voices.sung, voices.laughed, voices.whispered)[manner](voice, rng, self.rate)
        if own.random() < 0.7:
            voice = augment.equalise(voice, own, 9, self.rate)
        if own.random() < 0.3:
            voice = augment.darken(voice, own, self.rate)
        if rng.random() < 0.1:
            voice = augment.fluctuate(voice, rng)
        if happens(own, self.settings.thin_share):
            voice = augment.thin(voice, own, self.rate)
        return unit(voice) * float(rng.choice([-1, 1]))

    def _line(self, both: np.ndarray, rng: Generator) -> np.ndarray:
        """What the recorder and the network do to the input. The target only loses the same band."""
        if rng.random() < self.settings.band_limit_share:
            both = augment.limit_band(both, rng, self.rate)
        if rng.random() < self.settings.clipping_share:
            limit = np.abs(both[0]).max() * rng.uniform(0.3, 0.9)
            both[0] = both[0].clip(-limit, limit)
        if rng.random() < self.settings.codec_share:
            both[0] = augment.through_codec(both[0], rng, self.rate)
        if rng.random() < self.settings.rounding_share:
            # Against the typical moment, since one loud talker would bury all the others.
            typical = np.median(both[0].reshape(-1, self.hop).std(1)) / max(augment.rms(both[0]), 1e-12)
            headroom_db = -20 * np.log10(np.clip(2 * typical, 1e-3, 1))
            both[0] = augment.round_to_16_bits(both[0], rng.uniform(*QUIET_FILE_DBFS) + headroom_db)
        return both

    def _mutes(self, rng: Generator, hops: int) -> list[slice]:
        """Stretches of digital silence: a padded start, or a muted microphone. Longer scenes have more."""
        mutes = []
        for _ in range(rng.binomial(1 + hops // self._hops(8), self.settings.mute_share)):
            length = int(min(log_uniform(rng, *MUTE_SECONDS) * self.rate, 0.6 * hops * self.hop))
            start = 0 if rng.random() < 0.4 else int(rng.integers(hops * self.hop - length))
            mutes.append(slice(start, start + length))
        return mutes
