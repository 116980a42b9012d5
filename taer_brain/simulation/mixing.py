"""Our own mixtures, made on the fly from any speech and noise."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from taer_brain.simulation import augment
from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import Recordings, fit

ROOM_TONE_DB = (-48, -32)  # against the speech
QUIET_FILE_DBFS = (-68, -50)


@dataclass
class Mixer:
    """The shares are the chances that an example gets each treatment."""

    speech: Recordings
    noise: Recordings
    snr_db: tuple[float, float] = (-5, 25)
    clean_share: float = 0.04
    noise_only_share: float = 0.02
    reverb_share: float = 0.15
    band_limit_share: float = 0.08
    clipping_share: float = 0.02
    vary_voices: bool = True
    room_tone_share: float = 0.0
    rounding_share: float = 0.0

    def draw(self, rng: Generator, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The mixture and its target, each (samples,)."""
        heard = target = self._voice(rng, samples)
        noise = self._noise(rng, samples)
        if rng.random() < self.reverb_share:
            response = augment.room_response(rng)
            heard, target = augment.convolve(heard, response), augment.convolve(heard, augment.early_part(response))
        # Trained on digital silence, a model learns to gate, and cuts off breaths and the ends of words.
        if self.room_tone_share and rng.random() < self.room_tone_share:
            tone = augment.room_tone(samples, rng) * from_db(rng.uniform(*ROOM_TONE_DB))
            heard, target = heard + tone, target + tone
        kind = rng.random()
        if kind < self.noise_only_share:
            heard = target = np.zeros(samples, np.float32)
        else:
            # The mean of two draws keeps the whole range and spends most examples in its middle.
            snr_db = rng.uniform(*self.snr_db, size=rng.integers(1, 3)).mean()
            noise = noise * (0.0 if kind > 1 - self.clean_share else 1 / from_db(snr_db))
        both = np.stack([heard + noise, target])
        if rng.random() < self.band_limit_share:
            both = augment.limit_band(both, rng)
        if rng.random() < self.clipping_share:
            limit = np.abs(both[0]).max() * rng.uniform(0.3, 0.9)
            both[0] = both[0].clip(-limit, limit)
        if rng.random() < 0.03:
            both[:, : rng.integers(samples // 4 + 1)] = 0
        if self.rounding_share and rng.random() < self.rounding_share:
            both[0] = augment.round_to_16_bits(both[0], rng.uniform(*QUIET_FILE_DBFS))
        noisy, target = (both * 0.03).astype(np.float32)
        return noisy, target

    def _voice(self, rng: Generator, samples: int) -> np.ndarray:
        """Speech at unit RMS while it lasts, often with a pause before or after."""
        if not self.vary_voices:
            return unit(self.speech.segment(rng, samples))
        speed = float(np.exp(rng.uniform(-0.16, 0.2))) if rng.random() < 0.6 else 1
        voice = fit(augment.change_speed(self.speech.segment(rng, int(samples * speed) + 8), speed), samples)
        if rng.random() < 0.7:
            voice = augment.equalise(voice, rng, 9)
        if rng.random() < 0.3:
            voice = augment.darken(voice, rng)
        if rng.random() < 0.1:
            voice = augment.fluctuate(voice, rng)
        voice = unit(voice) * float(rng.choice([-1, 1]))
        for chance, view in ((0.3, voice), (0.15, voice[::-1])):
            if rng.random() < chance:
                view *= np.clip((np.arange(samples, dtype=np.float32) - rng.integers(samples // 3 + 1)) / 320, 0, 1)
        return voice

    def _noise(self, rng: Generator, samples: int) -> np.ndarray:
        """One to three sources at unit RMS together, sometimes over a faint steady floor."""
        count = rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])
        noise = np.sum([unit(self._source(rng, samples)) * from_db(rng.uniform(-12, 0)) for _ in range(count)], 0)
        if rng.random() < 0.3:
            noise = noise + augment.coloured_noise(samples, rng) * rms(noise) * from_db(rng.uniform(-35, -10))
        return unit(noise)

    def _source(self, rng: Generator, samples: int) -> np.ndarray:
        kind = rng.random()
        if kind < 0.1:
            voices = [unit(self.speech.segment(rng, samples)) for _ in range(rng.integers(4, 10))]
            source = augment.convolve(np.sum(voices, 0), augment.room_response(rng))
        elif kind < 0.2:
            source = augment.coloured_noise(samples, rng)
        else:
            speed = float(np.exp(rng.uniform(-0.4, 0.35))) if rng.random() < 0.6 else 1
            source = fit(augment.change_speed(self.noise.segment(rng, int(samples * speed) + 8), speed), samples)
            if rng.random() < 0.15:
                source = augment.convolve(source, augment.room_response(rng))
        if rng.random() < 0.7:
            source = augment.equalise(source, rng, 14)
        if rng.random() < 0.2:
            source = augment.tilt(source, rng)
        return augment.fluctuate(source, rng) if rng.random() < 0.15 else source
