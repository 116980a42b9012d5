"""Random changes to speech and noise, for training a model that meets unknown recordings."""

import io

import numpy as np
import soundfile as sf
import soxr
from numpy.random import Generator
from scipy import fft, signal

from taer_brain.framing import RATE

CODECS = (("OGG", "OPUS"), ("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III"))


def rms(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(x), dtype=np.float64)))


def unit(x: np.ndarray) -> np.ndarray:
    """Scaled to an RMS of one. Silence stays silence."""
    return x / max(rms(x), 1e-12)


def from_db(db: float) -> float:
    return float(10 ** (db / 20))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def faded(x: np.ndarray, rise: int, fall: int) -> np.ndarray:
    """With straight ramps of so many samples at its start and its end."""
    position = np.arange(len(x), dtype=np.float32)
    return x * np.minimum(1, np.minimum((position + 1) / rise, (len(x) - position) / fall))


def wander(samples: int, knots: int, rng: Generator) -> np.ndarray:
    """A line through so many random points of unit variance."""
    knots = max(2, knots)
    return np.interp(np.linspace(0, knots - 1, samples), np.arange(knots), rng.standard_normal(knots))


def change_speed(x: np.ndarray, speed: float) -> np.ndarray:
    """Play `speed` times as fast, which moves pitch and formants too."""
    return x if speed == 1 else soxr.resample(x, RATE * speed, RATE, quality="MQ")


def equalise(x: np.ndarray, rng: Generator, most_db: float, rate: int = RATE) -> np.ndarray:
    """Three peaks or dips of random place, width and height."""
    sections = []
    for _ in range(3):
        angle = 2 * np.pi / rate * log_uniform(rng, 60, rate * 7 / 16)
        alpha = np.sin(angle) / (2 * rng.uniform(0.4, 1.5))
        height = from_db(rng.uniform(-most_db, most_db) / 2)
        section = [[1 + alpha * h, -2 * np.cos(angle), 1 - alpha * h] for h in (height, 1 / height)]
        sections.append(np.ravel(section) / section[1][0])
    return signal.sosfilt(sections, x).astype(np.float32)


def tilt(x: np.ndarray, rng: Generator, rate: int = RATE) -> np.ndarray:
    """Move the weight of a noise to low frequencies, as walls, vehicles and distance do."""
    pole = np.exp(-2 * np.pi * log_uniform(rng, 30, 1000) / rate)
    return signal.lfilter([1 - pole], [1, -pole], x).astype(np.float32)


def darken(x: np.ndarray, rng: Generator, rate: int = RATE) -> np.ndarray:
    """Raise the low frequencies by up to 15 dB, as a close microphone or a soft voice does."""
    pole = np.exp(-2 * np.pi * log_uniform(rng, 100, 800) / rate)
    return (x + (from_db(rng.uniform(0, 15)) - 1) * signal.lfilter([1 - pole], [1, -pole], x)).astype(np.float32)


def thin(x: np.ndarray, rng: Generator, rate: int = RATE) -> np.ndarray:
    """Without its fundamental and its top, as through an intercom."""
    band = log_uniform(rng, 300, 1100), log_uniform(rng, 2400, 6000)
    return signal.sosfilt(signal.butter(rng.integers(2, 6), band, "band", fs=rate, output="sos"), x).astype(np.float32)


def room_tone(samples: int, rng: Generator, rate: int = RATE) -> np.ndarray:
    """The hush of a quiet room and a microphone, at unit RMS: dull noise over a little hiss."""
    white = rng.standard_normal(samples, np.float32)
    return unit(unit(tilt(white, rng, rate)) + white * from_db(rng.uniform(-25, -5)))


def round_to_16_bits(x: np.ndarray, level_dbfs: float) -> np.ndarray:
    """`x` at its own level, with the rounding noise of a 16-bit file that holds it at an RMS of `level_dbfs`."""
    step = max(rms(x), 1e-12) / from_db(level_dbfs) / 2**15
    return np.round(x / step) * step


def coloured_noise(samples: int, rng: Generator, rate: int = RATE) -> np.ndarray:
    """Steady noise with a random slope and ripple, sometimes with mains hum."""
    frequency = np.fft.rfftfreq(samples, 1 / rate).astype(np.float32)
    octave = np.log2(np.maximum(frequency, 20) / 20)
    ripple = np.interp(octave, np.linspace(0, 8.7, 12), rng.normal(0, rng.uniform(0, 6), 12))
    shape = np.exp((rng.uniform(-7, 2) * octave + ripple.astype(np.float32)) * np.float32(np.log(10) / 20))
    white = rng.standard_normal(2 * len(shape), np.float32).view(np.complex64)
    noise = unit(fft.irfft(white * shape, samples))
    if rng.random() < 0.2:
        hertz = float(rng.choice([50, 60, rng.uniform(40, 400)]))
        base = hertz * 2 * np.pi / rate * np.arange(samples, dtype=np.float32)
        noise += sum(np.sin(k * base + rng.uniform(0, 7)) * rng.exponential(2 / k) for k in range(1, 9))
    return noise.astype(np.float32)


def fluctuate(x: np.ndarray, rng: Generator) -> np.ndarray:
    """Let the level wander by several dB."""
    knots = 10 ** (rng.normal(0, 6, rng.integers(3, 12)) / 20)
    return x * np.interp(np.linspace(0, len(knots) - 1, len(x)), np.arange(len(knots)), knots).astype(np.float32)


def convolve(x: np.ndarray, response: np.ndarray) -> np.ndarray:
    return signal.fftconvolve(x, response)[: len(x)]


def limit_band(x: np.ndarray, rng: Generator, rate: int = RATE) -> np.ndarray:
    """A telephone channel or a low sample rate, along the last axis."""
    top = rng.uniform(3000, 4000) if rng.random() < 0.6 else rng.uniform(4000, 7600)
    sections = signal.cheby1(rng.integers(6, 13), 0.5, top, fs=rate, output="sos")
    if rng.random() < 0.5:
        sections = np.vstack([sections, signal.butter(4, rng.uniform(100, 350), "high", fs=rate, output="sos")])
    return signal.sosfilt(sections, x).astype(np.float32)


def through_codec(x: np.ndarray, rng: Generator, rate: int = RATE) -> np.ndarray:
    """`x` after Opus, Vorbis or MP3 at a low to middling bit rate."""
    container, codec = CODECS[rng.integers(len(CODECS))]
    scale = 2 * max(float(np.abs(x).max()), 1e-12)
    file = io.BytesIO()
    with sf.SoundFile(file, "w", rate, 1, codec, format=container, compression_level=rng.uniform(0.7, 0.93)) as coded:
        for start in range(0, len(x), rate):  # the Vorbis encoder keeps a whole block on its stack
            coded.write(x[start : start + rate] / scale)
    file.seek(0)
    return sf.read(file, len(x), dtype="float32", fill_value=0)[0] * scale
