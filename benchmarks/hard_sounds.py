"""The sounds that enhancers get wrong, and the share of cases of each kind that hold, on validation audio.

DATA is what tools/gather_data.py and then tools/gather_hard_sounds.py write. Every case is a simulated mixture of
recordings that training did not use, or of synthetic sound if its title says so. A kind should hold in 9 cases of 10.
"""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from benchmarks.data import pool
from benchmarks.scenes import after, at, change_db, from_first_word
from taer_brain.data.pool import Pool
from taer_brain.framing import RATE
from taer_brain.runtime import enhance, load_model
from taer_brain.simulation import voices
from taer_brain.simulation.augment import change_speed, convolve, faded, log_uniform, rms, unit
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms import responses

FALL_DB, KEPT_DB = 12, -3
NOISE_SPEEDS, VOICE_SPEEDS = (0.85, 1.18), (0.9, 1.1)
TRIES = 200


class Case(NamedTuple):
    noisy: np.ndarray
    figure: Callable[[np.ndarray], float]  # of the output, in dB; more is better


def above(x: np.ndarray, hertz: float) -> np.ndarray:
    return np.asarray(signal.sosfiltfilt(signal.butter(4, hertz, "high", fs=RATE, output="sos"), x))


def gain_db(output: np.ndarray, wanted: np.ndarray) -> float:
    """How much of `wanted` is in the output. Noise that passes does not count towards it."""
    return float(20 * np.log10(max(output @ wanted / (wanted @ wanted), 1e-6)))


def span(start_seconds: float, stop_seconds: float) -> slice:
    return slice(round(start_seconds * RATE), round(stop_seconds * RATE))


def varied(recordings: Pool, speeds: tuple[float, float], rng: Generator) -> np.ndarray:
    """There are few recordings of each kind, so each case plays one at a speed of its own."""
    return change_speed(recordings.piece(rng, None), log_uniform(rng, *speeds))


class Cases:
    def __init__(self, data: Path) -> None:
        self.speech, self.laughs, self.songs = (
            pool(data / "speech/valid" / name) for name in ("read", "laughter", "songs")
        )
        self.scenes, self.instruments, self.solos, self.dogs = (
            pool(data / "noise/valid" / name) for name in ("scenes", "instruments", "solos", "barks")
        )
        self.rooms = pool(data / "rooms/valid")

    def talk(self, rng: Generator, seconds: int) -> np.ndarray:
        """Without rumble, whose removal would count as lost speech."""
        return at(above(self.speech.segment(rng, seconds * RATE), 80), 0)

    def over_noise(self, x: np.ndarray, db: float, rng: Generator) -> np.ndarray:
        return x + at(np.resize(self.scenes.piece(rng, len(x)), len(x)), db)

    def removed(self, sound: np.ndarray, rng: Generator) -> Case:
        """About as loud as a talker, after one or with none before it."""
        before = self.talk(rng, 3) if rng.random() < 0.5 else np.zeros(RATE // 2)
        noisy = self.over_noise(np.concatenate([before, np.zeros(RATE // 5), at(sound, rng.uniform(-6, 3))]), -26, rng)
        return Case(noisy, lambda output: change_db(noisy[-len(sound) :], output[-len(sound) :]))

    def kept(self, voice: np.ndarray, rng: Generator) -> Case:
        before = self.talk(rng, 2) if rng.random() < 0.5 else np.zeros(RATE // 2)
        voice = at(above(voice, 80), 0)
        noisy = self.over_noise(np.concatenate([before, voice]), -20, rng)
        return Case(noisy, lambda output: gain_db(output[len(before) :], voice))

    def instrument(self, rng: Generator) -> Case:
        return self.removed(self.instruments.segment(rng, 4 * RATE), rng)

    def solo(self, rng: Generator) -> Case:
        return self.removed(varied(self.solos, NOISE_SPEEDS, rng), rng)

    def barks(self, rng: Generator) -> Case:
        return self.removed(varied(self.dogs, NOISE_SPEEDS, rng), rng)

    def laughter(self, rng: Generator) -> Case:
        return self.kept(varied(self.laughs, VOICE_SPEEDS, rng), rng)

    def singer(self, rng: Generator) -> Case:
        return self.kept(varied(self.songs, VOICE_SPEEDS, rng), rng)

    def song(self, rng: Generator) -> Case:
        return self.kept(voices.sung(unit(self.talk(rng, 3)), rng, RATE), rng)

    def far_talker(self, rng: Generator) -> Case:
        """In a measured room or a simulated hall; half of them 15 dB under a near talker who spoke before."""
        if rng.random() < 0.5:
            response = responses.from_onset(self.rooms.piece(rng, None), RATE)
        else:
            response = responses.room_response(rng, far=True)
        dry = self.talk(rng, 5)
        heard, early = (convolve(dry, own) for own in (response, response[: responses.EARLY_SAMPLES]))
        before = at(self.talk(rng, 3), 15) if rng.random() < 0.5 else np.zeros(0)
        noisy = self.over_noise(np.concatenate([before, at(heard, 0)]), -15, rng)
        return Case(noisy, lambda output: gain_db(output[len(before) :], early * (rms(dry) / rms(heard))))

    def opening_s(self, rng: Generator) -> Case:
        """Its first 50 ms, above 3 kHz, after 1 s of noise."""
        talks = (self.talk(rng, 4) for _ in range(TRIES))
        word = next(talk[start:][:RATE] for talk in talks for start in voices.fricative_starts(talk[: 3 * RATE], RATE))
        clean, part = after(1, faded(word, RATE // 100, 1)), span(1, 1.05)
        wanted = above(clean, 3000)[part]
        return Case(self.over_noise(clean, -20, rng), lambda output: gain_db(above(output, 3000)[part], wanted))

    def first_word(self, rng: Generator) -> Case:
        """Its first 0.3 s, after 45 s of noise."""
        words = from_first_word(above(self.speech.piece(rng, None), 80))[: 2 * RATE]
        clean, part = after(45, at(words, 0)), span(45, 45.3)
        return Case(self.over_noise(clean, -8, rng), lambda output: gain_db(output[part], clean[part]))


KINDS: dict[str, tuple[Callable[[Cases, Generator], Case], str, float]] = {
    "instrument": (Cases.instrument, "Fall of a synthetic solo", FALL_DB),
    "solo": (Cases.solo, "Fall of a recorded solo", FALL_DB),
    "barks": (Cases.barks, "Fall of barks", FALL_DB),
    "far": (Cases.far_talker, "Gain of a far talker", KEPT_DB),
    "s": (Cases.opening_s, 'Gain of an opening "s"', KEPT_DB),
    "first-word": (Cases.first_word, "Gain of the first word after 45 s of noise", KEPT_DB),
    "laughter": (Cases.laughter, "Gain of laughter", KEPT_DB),
    "song": (Cases.song, "Gain of synthetic song", KEPT_DB),
    "singer": (Cases.singer, "Gain of recorded song", KEPT_DB),
}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--models", nargs="+", default=["taerband", "taerband-offline"], help="(%(default)s)")
    parser.add_argument("--count", type=int, default=100, help="cases of each kind (%(default)s)")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--latency", type=float, help="of live models, in seconds")
    options = parser.parse_args()
    cases, models = Cases(options.data), {name: load_model(name, latency=options.latency) for name in options.models}
    print("| In dB | Model | At least | Median | Worst | Cases that hold |\n" + "|---" * 6 + "|")
    for kind in options.only:
        make, title, bar = KINDS[kind]
        for name, model in models.items():
            drawn = (make(cases, generator(0, kind, 0, number)) for number in range(options.count))
            found = np.array([case.figure(enhance(case.noisy.astype(np.float32), RATE, model)) for case in drawn])
            held = f"{(found >= bar).sum()} of {len(found)}"
            print(f"| {title} | {name} | {bar} | {np.median(found):.1f} | {found.min():.1f} | {held} |", flush=True)


if __name__ == "__main__":
    main()
