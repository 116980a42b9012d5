"""Calls in which one voice is wanted: the nearest. Others talk behind it, in the room or from a loudspeaker."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator, default_rng

from taer_brain.simulation import augment
from taer_brain.simulation.augment import faded, from_db, log_uniform, unit
from taer_brain.simulation.scenes import KEPT_NOISE_DB, LONG_PAUSE_SECONDS, TURN_SECONDS, Mixer

OTHERS_DB, FAINT_OTHERS_DB = (-18, -8.5), (-30, -18)  # against the caller
OTHERS = {"reverb_share": 0.5, "far_share": 0.5, "thin_share": 0.15}
OTHERS_SPARE_DB = 10  # less noise under other talkers, who would be lost in it
TURNED_AWAY_DB, RAISED_DB = (-7, -3), (3, 9)
EARLY_SHARE = 0.3  # of the others talk from the start, maybe before the caller


class CallerMixer(Mixer):
    """Until the caller first speaks, another talker is the nearest voice, and so is wanted too."""

    def _talk_track(self, rng: Generator, noise_level: np.ndarray, start: int) -> np.ndarray:
        hops, own = len(noise_level), self.settings
        others = (1 + (rng.random() < 0.2)) * (rng.random() < own.others_share)
        snr_db = rng.uniform(*own.snr_db_range, size=rng.integers(1, 3)).mean() + bool(others) * OTHERS_SPARE_DB
        early = others and rng.random() < EARLY_SHARE
        start += self._hops(log_uniform(rng, 0.1, 8)) if early and rng.random() < 0.5 else 0
        # Beside other talkers the caller is near, and so has less of the room.
        caller = own.model_copy(update={"far_share": 0, "reverb_share": own.reverb_share * 0.7}) if others else own
        track = replace(self, settings=caller)._talker(rng, hops, start, is_caller=True)
        powers = np.square(track[1]).reshape(hops, -1).mean(1)
        onset = int(np.argmax(np.append(powers > 0.05, True)))

        behind = own.model_copy(update=OTHERS)
        for _ in range(others):
            first = 0 if early else onset + self._hops(rng.uniform(0, 1) * rng.choice([0, 1, 6], p=[0.5, 0.4, 0.1]))
            heard, wanted = replace(self, settings=behind)._talker(rng, hops, first, is_caller=False)
            gain = from_db(rng.uniform(*(FAINT_OTHERS_DB if rng.random() < 0.15 else OTHERS_DB)))
            track += gain * np.stack([heard, heard * from_db(KEPT_NOISE_DB)])
            track[1, : onset * self.hop] += gain * faded(wanted[: onset * self.hop], 1, 3 * self.hop)
        return track * float(noise_level[min(start, hops - 1)] * from_db(snr_db))

    def _talker(self, rng: Generator, hops: int, start: int, is_caller: bool) -> np.ndarray:
        """Heard and wanted, (2, samples), of one person in one place, at about unit RMS while they talk."""
        person = replace(self, speech=self.speech.talker(rng))
        voice_seed, room_seed = rng.integers(2**63, size=2)
        in_room = rng.random() < self.settings.reverb_share
        track = np.zeros((2, hops * self.hop), np.float32)
        while start < hops:
            if is_caller and rng.random() < self.settings.intrusion_share:
                sound, length = self._intrusion(rng, hops - start)
            else:
                samples = self._hops(rng.uniform(*TURN_SECONDS)) * self.hop
                fricative = rng.random() < self.settings.fricative_share
                voice = person._voice(rng, samples, fricative, default_rng(voice_seed))
                voice = self._as_said(voice, rng) if is_caller else voice * from_db(rng.normal(0, 1))
                voice = faded(voice, self.hop // 2, self.hop)[: (hops - start) * self.hop]
                sound = self._in_room(voice, default_rng(room_seed)) if in_room else np.stack([voice, voice])
                if is_caller:
                    self._add_room_tone(sound, len(voice), rng)
                length = -(-len(voice) // self.hop)
            track[:, start * self.hop :][:, : sound.shape[1]] += sound[:, : (hops - start) * self.hop]
            long_pause = rng.random() < self.settings.long_pause_share * (1 if is_caller else 0.3)
            pause = (LONG_PAUSE_SECONDS if long_pause else (0.1, 4)) if is_caller or long_pause else (0.05, 1)
            start += length + self._hops(log_uniform(rng, *pause))
        return track

    def _as_said(self, voice: np.ndarray, rng: Generator) -> np.ndarray:
        """A caller turns away, or speaks up."""
        way = rng.random()
        if way < 0.15:
            return unit(augment.darken(voice, rng, self.rate) if way < 0.05 else voice) * _between(TURNED_AWAY_DB, rng)
        return voice * (_between(RAISED_DB, rng) if way < 0.19 else from_db(rng.normal(0, 1.2)))


def _between(decibels: tuple[float, float], rng: Generator) -> float:
    return from_db(rng.uniform(*decibels))
