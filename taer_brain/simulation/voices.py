"""What a talker may do besides reading aloud: hold a vowel, sing, laugh and whisper. Each is made from speech."""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

from taer_brain.simulation.augment import convolve, faded, from_db, log_uniform, unit, wander

# The first three formants of a, e, i, o, u and a neutral vowel, in Hz.
VOWELS = (
    (750, 1200, 2700),
    (450, 1950, 2600),
    (300, 2300, 3000),
    (470, 850, 2650),
    (320, 750, 2500),
    (520, 1450, 2500),
)
LOWEST_PITCH, HIGHEST_PITCH = 70, 400  # of the speech that a vowel is taken from
SHRILL_SHARE = 0.4  # of laughs. A strained voice has little of its fundamental, unlike the vowels of read speech
RUMBLE_HZ = 35
STEADY_RUMBLE_DB = -40  # in a recording's pauses, against its speech


def without_steady_rumble(speech: np.ndarray, rate: int) -> np.ndarray:
    """Many clean recordings rumble, which would teach a model to keep rumble. The puffs of a voice may stay."""
    size = rate // 10
    if len(speech) < 4 * size:
        return speech
    padded = fft.next_fast_len(len(speech), real=True)
    spectrum = fft.rfft(speech - speech.mean(), padded)
    rumble = fft.irfft(spectrum[: RUMBLE_HZ * padded // rate], padded)[: len(speech)] + speech.mean()
    powers = np.square(rumble[: len(rumble) // size * size]).reshape(-1, size).mean(1)
    steady = np.percentile(powers, 20) > speech.var() * from_db(STEADY_RUMBLE_DB) ** 2
    return speech - rumble if steady else speech


def fricative_starts(speech: np.ndarray, rate: int) -> np.ndarray:
    """The samples at which an "s" or the like begins: 50 ms or more of hiss, which a vowel soon follows."""
    hop = rate // 100
    powers = np.abs(fft.rfft(speech[: len(speech) // hop * hop].reshape(-1, hop))) ** 2
    low, high = powers[:, 1:30].sum(1), powers[:, 30:80].sum(1)  # a bin is 100 Hz
    mean = (low + high).sum() / max(len(powers), 1)
    runs = ndimage.find_objects(ndimage.label((high > 2 * low) & (high > mean / 300))[0]) if len(powers) else []
    starts = [run.start for (run,) in runs if run.stop - run.start >= 5 and (low[run.stop :][:12] > mean / 2).any()]
    return np.array(starts, int) * hop


def _spoken_pulse(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray | None:
    """Two pitch periods of a loud vowel: one pulse of the glottis, as that talker's throat shapes it."""
    reach = 2 * rate // LOWEST_PITCH
    if len(speech) < 4 * reach:
        return None
    start = rng.integers(reach, max(reach + 1, len(speech) - reach - rate // 2))
    centre = start + int(np.abs(speech[start:-reach][: rate // 2]).argmax())
    frame = speech[centre - reach : centre + reach]
    likeness = signal.correlate(frame, frame)[len(frame) - 1 :]
    shortest = rate // HIGHEST_PITCH
    period = shortest + int(likeness[shortest : rate // LOWEST_PITCH].argmax())
    if likeness[period] <= 0.5 * likeness[0]:
        return None
    return frame[reach - period : reach + period] * np.hanning(2 * period)


def _formant_pulse(rng: Generator, rate: int) -> np.ndarray:
    """The same from a model of the throat: resonances on a falling slope."""
    pulse = signal.lfilter([1], [1, -np.exp(-2 * np.pi * log_uniform(rng, 80, 1500) / rate)], np.eye(1, rate // 30)[0])
    size = rng.uniform(0.9, 1.3)
    formants = [*VOWELS[rng.integers(len(VOWELS))], 3500, 4400][: rng.integers(4, 6)]
    for formant in formants:
        hertz = formant * size * rng.uniform(0.9, 1.1)
        radius = np.exp(-np.pi * (40 + 0.03 * hertz) * rng.uniform(0.7, 1.8) / rate)
        pulse = signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * hertz / rate), radius**2], pulse)
    return pulse


def _pulse(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    spoken = _spoken_pulse(speech, rng, rate) if rng.random() < 0.7 else None
    return _formant_pulse(rng, rate) if spoken is None else spoken


def _glottis(hertz: np.ndarray, breath_db: float, rng: Generator, rate: int) -> np.ndarray:
    """Pulses that follow the pitch curve `hertz`, with jitter and breath, at about unit RMS."""
    jitter = log_uniform(rng, 0.0005, 0.008) * wander(len(hertz), len(hertz) * 60 // rate, rng)
    cycles = np.cumsum(hertz * (1 + jitter)) / rate
    phase = (2 * np.pi * (cycles % 1 - 0.5)).astype(np.float32)
    harmonics = int(0.48 * rate / hertz.max())
    # The sum of that many cosines, in closed form.
    pulses = (harmonics + 0.5) * np.sinc((harmonics + 0.5) * phase / np.pi) / np.sinc(phase / (2 * np.pi)) - 0.5
    breath = np.diff(rng.standard_normal(len(hertz) + 1, np.float32)) * (1 + 0.5 * np.cos(phase))
    return unit(pulses) + breath * from_db(breath_db)


def _melody(lengths: list[int], rng: Generator, rate: int) -> np.ndarray:
    """A pitch curve in Hz for notes of these lengths, with glides, drift and often vibrato."""
    notes = np.cumsum(rng.choice([-5, -3, -2, -1, 0, 0, 1, 2, 3, 5], len(lengths))).clip(-7, 7)
    glide = round(rng.uniform(0.03, 0.15) * rate)
    semitones = ndimage.uniform_filter1d(np.repeat(notes, lengths).astype(np.float32), glide, mode="nearest")
    samples = len(semitones)
    semitones += rng.uniform(0, 0.25) * wander(samples, samples * 4 // rate, rng)
    if rng.random() < 0.7:
        depth = log_uniform(rng, 0.08, 1.0) * (1 + 0.3 * wander(samples, samples // rate, rng))
        semitones += depth * np.sin(2 * np.pi * rng.uniform(4.5, 7) / rate * np.arange(samples))
    return log_uniform(rng, 95, 620) * 2 ** (semitones / 12)


def _phrase(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """One breath of song: a held vowel, or some notes that pass from one vowel to the next."""
    count = rng.choice([1, 1, 2, 4, 6])
    lengths = [round(log_uniform(rng, 0.8, 6) / count**0.7 * rate) for _ in range(count)]
    source = _glottis(_melody(lengths, rng, rate), rng.uniform(-40, -12), rng, rate)
    overlap = rate // 20
    phrase, start = np.zeros(len(source), np.float32), 0
    for length in lengths:
        part = slice(start, start + length + overlap)
        vowel = unit(convolve(source[part], _pulse(speech, rng, rate).astype(np.float32)))
        phrase[part] += faded(vowel, overlap, overlap) * from_db(rng.uniform(-4, 4))
        start += length
    swell = rng.uniform(0, 0.3) * wander(len(phrase), len(phrase) * 2 // rate, rng)
    shimmer = rng.uniform(0, 0.05) * wander(len(phrase), len(phrase) * 40 // rate, rng)
    return faded(phrase * np.exp(swell + shimmer), round(rng.uniform(0.01, 0.15) * rate), rate // 10)


def _laugh(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """One bout of syllables that fall in pitch and level: a belly laugh, a shrill cackle, or little but breath."""
    pulse, pitch, beat = _pulse(speech, rng, rate), log_uniform(rng, 120, 800), rng.uniform(0.11, 0.3)
    breath_db, fall = rng.uniform(-22, 6), rng.uniform(0.93, 1.01)
    roughness = rng.choice([0, rng.uniform(0, 0.05)])
    syllables = []
    for number in range(rng.integers(3, 12)):
        samples = round(beat * rng.uniform(0.85, 1.15) * rng.choice([1, 2.5], p=[0.9, 0.1]) * rate)
        time = np.linspace(0, 1, samples)
        contour = np.exp(rng.uniform(-0.35, 0.05) * time + rng.uniform(0, 0.3) * np.sin(np.pi * time))
        hertz = pitch * fall**number * rng.uniform(0.92, 1.08) * contour
        hertz *= 1 + roughness * wander(samples, samples * 200 // rate, rng)
        voicing = np.exp(-(((time - 0.5) / rng.uniform(0.12, 0.35)) ** 4))
        puff = rng.standard_normal(samples) * np.sin(np.pi * time) ** 2 * from_db(breath_db + rng.uniform(-4, 4))
        syllables.append((_glottis(hertz, -12, rng, rate) * voicing + puff) * 0.92**number * rng.uniform(0.6, 1.2))
    bout = convolve(np.concatenate(syllables), pulse)
    if rng.random() < SHRILL_SHARE:
        bout = signal.sosfilt(signal.butter(3, rng.uniform(600, 1800), "high", fs=rate, output="sos"), bout)
    return unit(bout)


def _between_words(sounds: list[np.ndarray], speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """The sounds in a row, each after a breath's pause or a moment of the speech."""
    parts = []
    for sound in sounds:
        start = rng.integers(len(speech))
        words = speech[start : start + round(rng.uniform(0.1, 0.6) * rate)]
        parts += [faded(words, rate // 100, rate // 100) * rng.choice([0, 0.7]), sound]
    return np.concatenate(parts[rng.integers(2) :]).astype(np.float32)


def sung(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """Some seconds of song, mostly on the vowels of `speech`, which has unit RMS."""
    return _between_words([_phrase(speech, rng, rate) for _ in range(rng.integers(1, 3))], speech, rng, rate)


def laughed(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    return _between_words([_laugh(speech, rng, rate) for _ in range(rng.integers(1, 4))], speech, rng, rate)


def whispered(speech: np.ndarray, rng: Generator, rate: int) -> np.ndarray:
    """Noise under the spectral envelope of `speech`, less the low end that only vocal folds give."""
    size = rate // 50
    padded = np.pad(speech, (0, size))
    hertz, _, spectrum = signal.stft(padded, rate, nperseg=size)
    envelope = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, 5, axis=0).clip(min=0) ** 0.42
    low_cut = hertz**2 / (hertz**2 + rng.uniform(400, 900) ** 2)
    noise = signal.stft(rng.standard_normal(len(padded), np.float32), nperseg=size)[2]
    return signal.istft(noise * envelope * low_cut[:, None])[1][: len(speech)].astype(np.float32)
