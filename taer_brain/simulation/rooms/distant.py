"""A distant talker, as a real array hears one: reverberation, diffuse noise, and sources that stand or move."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from taer_brain.framing import RATE
from taer_brain.simulation import augment
from taer_brain.simulation.augment import from_db, log_uniform, rms, unit
from taer_brain.simulation.backgrounds import Backgrounds
from taer_brain.simulation.draws import Recordings, Scene, fit
from taer_brain.simulation.rooms.acoustics import LEAD, Space
from taer_brain.simulation.rooms.microphones import Microphones, ambisonic, any_convention
from taer_brain.simulation.rooms.responses import FIRST_REFLECTIONS, fade_out
from taer_brain.simulation.settings import DistantSettings

RUN_IN = RATE // 2  # the noise already fills the room when a scene starts
PATH_POINTS = 3
PAUSE_SHARE = 0.3  # of the scenes with two turns, in which one is silent
SCENE_RMS = 0.03


@dataclass
class Distant:
    """Its scenes leave out the sound's travel time."""

    speech: Recordings
    noise: Recordings
    settings: DistantSettings
    build: Callable[[Generator], Microphones] = ambisonic

    def draw(self, rng: Generator, samples: int) -> Scene:
        """A scene to train on: varied voices, in B-format of any convention."""
        ends = [samples]
        if rng.random() < self.settings.second_talker_share:
            ends.insert(0, int(samples * rng.uniform(0.2, 0.8)))
        turns = [self._voice(rng, length) for length in np.diff([0, *ends]).tolist()]
        if len(turns) > 1 and rng.random() < PAUSE_SHARE:
            turns[rng.integers(2)][:] = 0
        noisy, target = self.record(turns, rng, muted=rng.random() < self.settings.noise_only_share)
        return Scene(noisy @ any_convention(rng).T.astype(np.float32), target)

    def record(self, turns: list[np.ndarray], rng: Generator, muted: bool = False) -> Scene:
        """Dry turns of speech, one after another and each from its own place. `muted` leaves the noise alone."""
        space = Space.draw(self.build(rng), rng.uniform(*self.settings.rt60_range), rng)
        microphones, starts = space.microphones, np.cumsum([0, *map(len, turns)]).tolist()
        heard = np.zeros((len(microphones.places), starts[-1]), np.float32)
        wanted = np.zeros_like(heard)
        for turn, start in zip(turns, starts, strict=False):
            response = space.response(space.place(rng.uniform(*self.settings.distance_range), rng), rng)
            response /= np.linalg.norm(microphones.encoder[0] @ response)
            fade = fade_out(np.arange(-LEAD, round(FIRST_REFLECTIONS[1] * RATE)), FIRST_REFLECTIONS)
            for track, own in ((heard, response), (wanted, response[:, : len(fade)] * fade)):
                image = signal.fftconvolve(turn[None], own, axes=1)[:, LEAD:][:, : starts[-1] - start]
                track[:, start : start + image.shape[1]] += image

        noise = self._noise(space, starts[-1], rng)
        snr_db = rng.uniform(*self.settings.snr_db_range) + (rng.random() < self.settings.quiet_share) * rng.uniform(
            0, 25
        )
        speech_level, noise_level = (rms(microphones.encoder[0] @ x) for x in (heard, noise))
        if muted:
            heard[:] = wanted[:] = 0
        noisy = microphones.record(heard + noise * (speech_level / max(noise_level, 1e-9) / from_db(snr_db)), rng)
        gain = SCENE_RMS / max(rms(noisy[0]), 1e-9)
        return Scene(np.ascontiguousarray(noisy.T * gain), microphones.encode(wanted)[0] * gain)

    def _voice(self, rng: Generator, samples: int) -> np.ndarray:
        speed = log_uniform(rng, 0.85, 1.22) if rng.random() < 0.6 else 1
        voice = fit(augment.change_speed(self.speech.segment(rng, int(samples * speed) + 8), speed), samples)
        if rng.random() < 0.5:
            voice = augment.equalise(voice, rng, 6)
        return unit(voice) * from_db(rng.normal(0, 3))

    def _noise(self, space: Space, samples: int, rng: Generator) -> np.ndarray:
        """(capsules, samples): a diffuse field, up to two point sources, or both."""
        backgrounds = Backgrounds(self.speech, self.noise, RATE, rumble_share=0.05, whine_share=0.01, hiss_share=0.01)
        is_diffuse = rng.random() < self.settings.diffuse_share
        parts = [self._diffuse(space.microphones, backgrounds, samples, rng)] if is_diffuse else []
        for _ in range(rng.integers(not is_diffuse, 3)):
            source = self._point(space, backgrounds.source(rng, RUN_IN + samples), rng)
            parts.append(source * from_db(rng.uniform(-12, 3)))
        return np.sum(parts, 0)

    def _diffuse(self, microphones: Microphones, backgrounds: Backgrounds, samples: int, rng: Generator) -> np.ndarray:
        """Parts of one background, far enough apart to be independent, come from all round."""
        count, size = len(microphones.places), fft.next_fast_len(samples, real=True)
        background = backgrounds.draw(rng, size + count * RUN_IN)
        parts = np.array([background[k * RUN_IN :][:size] for k in range(count)], np.float32)
        return unit(fft.irfft(microphones.diffuse(fft.rfft(parts)), size)[:, :samples])

    def _point(self, space: Space, sound: np.ndarray, rng: Generator) -> np.ndarray:
        """A moving source fades from one point of its path to the next, and there and back in a long scene."""
        first, last = (space.place(rng.uniform(*self.settings.distance_range), rng) for _ in range(2))
        path = np.linspace(first, last, PATH_POINTS) if rng.random() < self.settings.moving_share else [first]
        turns = np.arange(len(sound), dtype=np.float32) / (RATE * rng.uniform(3, 8))
        progress = (1 - np.abs(turns % 2 - 1)) * (len(path) - 1)
        image = np.zeros((len(space.microphones.places), len(sound)), np.float32)
        for number, point in enumerate(path):
            part = sound * np.sqrt((1 - np.abs(progress - number)).clip(0))
            image += signal.fftconvolve(part[None], space.response(point, rng), axes=1)[:, : len(sound)]
        return unit(image[:, RUN_IN:])
