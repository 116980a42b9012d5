"""Fixed scenes of what real calls hold and test sentences do not. Each case gives one figure in dB for each scene."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft

from taer_brain.audio.reading import find_audio, load, resample
from taer_brain.data.pool import Pool
from taer_brain.engines.stages import Model
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import RATE
from taer_brain.runtime import enhance
from taer_brain.simulation import backgrounds, voices
from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import generator

WIDE = 48000
Figures = Iterator[tuple[str, str, float]]  # the case, what it must be, and one scene's figure


def at(x: np.ndarray, db: float) -> np.ndarray:
    return (unit(x) * 0.03 * from_db(db)).astype(np.float32)


def change_db(after: np.ndarray, before: np.ndarray) -> float:
    return float(20 * np.log10((rms(after) + 1e-10) / (rms(before) + 1e-10)))


def band(x: np.ndarray, low: float, high: float, rate: int) -> np.ndarray:
    """Under a window, as the edges of a stretch would otherwise leak into every band."""
    hertz = fft.rfftfreq(len(x), 1 / rate)
    return np.abs(fft.rfft(x * np.hanning(len(x)))[(hertz >= low) & (hertz < high)])


def from_first_word(speech: np.ndarray) -> np.ndarray:
    return speech[np.argmax(np.abs(speech) > 0.1 * np.abs(speech).max()) :]


def after(seconds: float, x: np.ndarray, rate: int = RATE) -> np.ndarray:
    return np.pad(x, (round(seconds * rate), 0))


@dataclass
class Scenes:
    model: Model
    noise: Pool

    def run(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        return enhance(x, rate, self.model)

    def under(self, x: np.ndarray, db: float, rng: Generator) -> np.ndarray:
        """One noise, looped to the length of `x`."""
        return at(np.resize(self.noise.piece(rng, len(x)), len(x)), db)

    def long_pause(self, speech: np.ndarray, rng: Generator) -> Figures:
        clean = at(speech[: 4 * RATE], 0)
        noisy = after(40, clean)
        noisy = noisy + self.under(noisy, -8, rng)
        late, fresh = self.run(noisy)[40 * RATE :], self.run(noisy[40 * RATE :])
        yield "Level of the first 0.5 s of speech after 40 s of noise", "-3", change_db(late[:8000], clean[:8000])
        loss = Signals(late, clean).si_snr - Signals(fresh, clean).si_snr
        yield "SI-SNR of that speech, against a fresh start", "-0.5", loss

    def unmuting(self, speech: np.ndarray, rng: Generator) -> Figures:
        clean = at(speech, 0)
        noise = self.under(clean, -8, rng)
        fresh = self.run(noise[:RATE])
        for seconds in (1, 20):
            unmuted = self.run(after(seconds, noise[:RATE]))[-RATE:]
            case = f"Fall of 1 s of noise after {seconds} s of zeros, against a fresh start"
            yield case, "-3", change_db(fresh, unmuted)
        padded, plain = self.run(after(2, clean + noise))[2 * RATE :], self.run(clean + noise)
        loss = Signals(padded, clean).si_snr - Signals(plain, clean).si_snr
        yield "SI-SNR after 2 s of zeros, against a fresh start", "-3", loss

    def quiet_after_loud(self, speech: np.ndarray, other: np.ndarray, rng: Generator) -> Figures:
        quiet = at(speech[: 2 * RATE], -15)
        both = np.concatenate([at(np.resize(other, 8 * RATE), 10), quiet])
        second = self.run(both + self.under(both, -28, rng))[8 * RATE :]
        yield "Level of a talker 25 dB under the last, first 1 s", "-3", change_db(second[:RATE], quiet[:RATE])

    def kept(self, name: str, voice: np.ndarray, rng: Generator) -> Figures:
        voice = after(0.5, at(voice, 0))
        yield f"Level of {name}", "-3", change_db(self.run(voice + self.under(voice, -20, rng)), voice)

    def top_band(self, speech: np.ndarray, rng: Generator) -> Figures:
        wide = resample(at(speech[: 3 * RATE], 0), RATE, WIDE)
        clean = np.concatenate([wide, np.zeros(2 * WIDE, np.float32)])
        low = rng.uniform(8500, 14000)
        faults = {
            "hiss": backgrounds.band_noise(len(clean), low, 1.5 * low, rng, WIDE),
            "whine": np.sin(2 * np.pi * rng.uniform(8500, 19000) / WIDE * np.arange(len(clean))),
        }
        pause = slice(len(wide) + WIDE // 4, None)
        for name, fault in faults.items():
            noisy = clean + at(fault, -15)
            before, left = (band(x[pause], 8000, WIDE, WIDE) for x in (noisy, self.run(noisy, WIDE)))
            yield f"Fall of {name} above 8 kHz in a pause", "20", change_db(before, left)

    def clean_top_band(self, wide: np.ndarray) -> Figures:
        before, left = (band(x, 8000, WIDE, WIDE) for x in (wide, self.run(wide, WIDE)))
        yield "Level above 8 kHz of clean speech", "-2", change_db(left, before)

    def rumble(self, speech: np.ndarray, rng: Generator) -> Figures:
        high = rng.uniform(8, 28)
        noisy = at(speech, 0) + at(backgrounds.band_noise(len(speech), high / 4, high, rng, RATE), -10)
        before, left = (band(x, 0, 30, RATE) for x in (noisy, self.run(noisy)))
        yield "Fall of rumble below 30 Hz, under speech", "20", change_db(before, left)

    def first_moment(self, rng: Generator) -> Figures:
        for _ in range(4):
            noise = at(self.noise.segment(rng, RATE), 0)
            yield "Fall of noise in the first 0.3 s", "12", change_db(noise[:4800], self.run(noise)[:4800])


def figures(
    scenes: Scenes, utterances: Sequence[np.ndarray], recorded_voices: Sequence[Path], full_band: Path | None
) -> Figures:
    for number, utterance in enumerate(utterances):
        rng, speech = generator(0, "scenes", 0, number), from_first_word(utterance)
        yield from scenes.long_pause(speech, rng)
        yield from scenes.unmuting(utterance, rng)
        yield from scenes.quiet_after_loud(speech, utterances[(number + len(utterances) // 2) % len(utterances)], rng)
        yield from scenes.kept("synthetic song", voices.sung(unit(speech), rng, RATE), rng)
        yield from scenes.top_band(speech, rng)
        yield from scenes.rumble(speech, rng)
        yield from scenes.first_moment(rng)
    for folder in recorded_voices:
        for number, file in enumerate(find_audio(folder)[: len(utterances)]):
            yield from scenes.kept(f"recorded {folder.name}", load(file)[:, 0], generator(0, folder.name, 0, number))
    for file in find_audio(full_band)[: len(utterances)] if full_band else ():
        yield from scenes.clean_top_band(load(file, WIDE)[:, 0])


def table(found: Figures) -> None:
    rows: dict[tuple[str, str], list[float]] = {}
    for case, bar, figure in found:
        rows.setdefault((case, bar), []).append(figure)
    print("| In dB | At least | Median | Worst | Scenes that reach it |\n|---|---|---|---|---|")
    for (case, bar), values in rows.items():
        reached = sum(value >= float(bar) for value in values)
        print(f"| {case} | {bar} | {np.median(values):.1f} | {min(values):.1f} | {reached} of {len(values)} |")
