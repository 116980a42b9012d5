"""No option harms a clean voice: it keeps its length, its timing, the shape of its phrases and its words."""

import numpy as np
import pytest
from scipy import signal

from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime import enhance, load_model
from taer_brain.storage.sources import shipped_names
from tests.meters import lufs, true_peak_db
from tests.support import hiss, level_db, stoi

SYLLABLE = 3200
OPTIONS = [
    {},
    {"max_attenuation": 12},
    {"order": 0},
    {"dereverb": True},
    {"channels": "linked"},
    {"channels": "each"},
    {"channels": "mix"},
    {"channels": "beamform"},
    {"channels": "beamform", "second_pass": True, "reference": 1},
    {"dereverb": True, "max_attenuation": 15},
    {"model": "taerband", "latency": 0.04},
    {"focus": True, "latency": 0.02},
]
MODELS = [{"model": name} for name in shipped_names()]


def label(options):
    return ",".join(f"{name}={value}" for name, value in options.items()) or "default"


def sentence(options):
    """Each case has its own."""
    number = (OPTIONS + MODELS).index(options)
    return [*demo.utterances(demo.VOICES[number % 3], 1 + number % 4)][-1][1]


def cleaned(voice, options, **more):
    """The first channel. Several microphones hear the voice alike, each with a faint hiss of its own."""
    channels = 3 if "channels" in options else load_model(options.get("model")).channels
    y = enhance(voice[:, None] + hiss(len(voice), channels) / 1000, **options, **more)
    return y.reshape(len(y), -1)


def syllable_changes(after, before):
    """In dB against the phrase, for each stretch within 20 dB of the loudest."""
    old, new = (np.convolve(np.square(x), np.ones(SYLLABLE), "valid")[::800] + 1e-20 for x in (before, after))
    changes = 10 * np.log10(new / old)[old > old.max() / 100]
    return np.abs(changes - np.median(changes))


def lag(late, early):
    return signal.correlate(late, early).argmax() - len(early) + 1


@pytest.mark.parametrize("options", OPTIONS + MODELS, ids=label)
def test_a_clean_voice_is_unharmed_with_and_without_a_loudness(options):
    voice = sentence(options)
    plain, finished = cleaned(voice, options), cleaned(voice, options, loudness=-16)
    assert len(plain) == len(finished) == len(voice)
    assert lag(plain[:, 0], voice) == lag(finished[:, 0], voice) == 0
    assert syllable_changes(plain[:, 0], voice).max() < 3
    assert stoi(plain[:, 0], voice) > 0.95

    assert syllable_changes(finished[:, 0], plain[:, 0]).max() < 2
    assert stoi(finished[:, 0], voice) > stoi(plain[:, 0], voice) - 0.005
    assert lufs(resample(finished, 16000, 48000)) == pytest.approx(-16, abs=0.5)
    assert true_peak_db(finished) < -1


@pytest.mark.parametrize("seed", range(3))
def test_talkers_are_evened_out_and_each_keeps_its_phrases(seed):
    rng, turns, pause = np.random.default_rng(seed), [], np.zeros(24000, np.float32)
    for number, scale in enumerate(np.roll([1, 10 ** (-13 / 20)], seed)):
        voice = [*demo.utterances(demo.VOICES[(seed + number) % 3], rng.integers(1, 6))][-1][1]
        turns.append(voice * scale * 10 ** (-(lufs(resample(voice, 16000, 48000)) + 26) / 20))
    x = np.concatenate([*turns, pause, turns[1]])
    x += 0.03 * demo.noise("pauses", len(x))
    plain, finished = enhance(x), enhance(x, loudness=-20)
    parts = [np.split(y, np.cumsum([*map(len, turns), len(pause)])) for y in (plain, finished)]
    (*before, quiet_before, _), (*after, quiet_after, _) = parts
    assert abs(np.diff([lufs(resample(turn, 16000, 48000)) for turn in after])) < 4
    assert max(syllable_changes(new, old).max() for new, old in zip(after, before, strict=True)) < 2
    least_gain = min(level_db(new) - level_db(old) for new, old in zip(after, before, strict=True))
    assert level_db(quiet_after[8000:-8000]) - level_db(quiet_before[8000:-8000]) < least_gain + 0.5


def test_a_recogniser_hears_the_same_words(wav2vec2, clean):
    heard = wav2vec2(clean)
    assert len(heard.split()) > 4
    for options in ({"loudness": -16}, {"dereverb": True, "loudness": -16}):
        assert wav2vec2(enhance(clean, **options)) == heard
