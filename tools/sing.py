"""Make a spoken sentence into song: Praat draws out its vowels and sets them to a tune, in the talker's own voice."""

import numpy as np
import parselmouth
from numpy.random import Generator
from parselmouth.praat import call
from scipy import ndimage, signal

from taer_brain.simulation.augment import from_db, log_uniform, unit
from taer_brain.simulation.voices import whispered

STEP = 0.01  # seconds between points of pitch and duration
SHORTEST_VOWEL = 6  # steps
LONGEST_STRETCH = 16
NOTE_SECONDS = (0.2, 2.5)
HEAD_VOICE_SHARE = 0.4


def _vowels(sound: parselmouth.Sound, pitch: parselmouth.Pitch) -> list[slice]:
    """The runs of steps that are voiced and loud."""
    loudness = sound.to_intensity(minimum_pitch=150)
    times = np.arange(0, sound.duration, STEP)
    voiced = np.interp(times, pitch.xs(), pitch.selected_array["frequency"] > 0, 0, 0) > 0.99
    db = np.interp(times, loudness.xs(), loudness.values[0])
    loud = db > np.maximum(ndimage.maximum_filter1d(db, 21) - 5, db.max() - 18)
    runs = ndimage.find_objects(ndimage.label(voiced & loud)[0])
    return [run for (run,) in runs if run.stop - run.start >= SHORTEST_VOWEL]


def _tune(vowels: list[slice], steps: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """For each step, how many times longer it gets, and its pitch in semitones over the first note."""
    stretch, semitones, note = np.ones(steps), np.zeros(steps), 0
    for vowel in vowels:
        seconds = log_uniform(rng, *NOTE_SECONDS)
        stretch[vowel] = np.clip(seconds / STEP / (vowel.stop - vowel.start), 1, LONGEST_STRETCH)
        for start in (vowel.start, (vowel.start + vowel.stop) // 2)[: rng.choice([1, 2], p=[0.7, 0.3])]:
            note = int(np.clip(note + rng.integers(-4, 5), -6, 7))
            semitones[start:] = note
    return stretch, semitones


def _as_sung(semitones: np.ndarray, rng: Generator) -> np.ndarray:
    """A voice glides between its notes, drifts around them and often has vibrato."""
    steps = len(semitones)
    glided = ndimage.gaussian_filter1d(semitones, rng.uniform(1.5, 5))
    drift = ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0.2, 0.8), steps), 5)
    swell = ndimage.gaussian_filter1d(rng.normal(1, 3, steps), 30)
    depth = rng.choice([0, rng.uniform(0.1, 1)], p=[0.35, 0.65]) * swell
    return glided + drift + depth * np.sin(2 * np.pi * rng.uniform(4.5, 6.8) * STEP * np.arange(steps))


def _in_head_voice(song: np.ndarray, hertz: float, rate: int, rng: Generator) -> np.ndarray:
    """A strong fundamental, few overtones and some breath: the register that is most like a flute."""
    soft = unit(signal.sosfilt(signal.butter(2, hertz, fs=rate, output="sos"), song))
    soft += unit(song) * from_db(rng.uniform(-30, -10))
    return soft + unit(whispered(song, rng, rate)) * from_db(rng.uniform(-35, -18))


def sing(speech: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    spoken = parselmouth.Sound(speech, rate)
    pitch = spoken.to_pitch()
    stretch, semitones = _tune(_vowels(spoken, pitch), round(spoken.duration / STEP), rng)
    spoken_times = STEP * np.arange(len(stretch))
    sung_times = STEP * (np.cumsum(stretch) - stretch)
    # Pitch is set on the clock of the speech, but a vibrato must be even on that of the song.
    points = np.interp(np.arange(0, sung_times[-1], STEP), sung_times, spoken_times)
    first_note = call(pitch, "Get quantile", 0, 0, 0.5, "Hertz") * 2 ** rng.uniform(0, 1.3)
    hertz = first_note * 2 ** (_as_sung(semitones[np.round(points / STEP).astype(int)], rng) / 12)

    padded = parselmouth.Sound(np.pad(speech, (0, 4 * len(speech))), rate)  # Praat at most triples a sound's length
    manipulation = call(padded, "To Manipulation", STEP, 70, 500)
    for kind, times, values in (("Pitch", points, hertz), ("Duration", spoken_times, stretch)):
        tier = call(f"Create {kind}Tier", kind, 0, padded.duration)
        for time, value in zip(times, values, strict=True):
            call(tier, "Add point", time, value)
        call([manipulation, tier], f"Replace {kind.lower()} tier")
    song = call(manipulation, "Get resynthesis (overlap-add)").values[0, : round(sung_times[-1] * rate)]
    return _in_head_voice(song, first_note, rate, rng) if rng.random() < HEAD_VOICE_SHARE else np.asarray(song)
