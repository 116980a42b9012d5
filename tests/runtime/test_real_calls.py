"""What the shipped weights must do in a call, live or recorded. `benchmarks/scenes.py` does it on real recordings."""

import numpy as np
import pytest

from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime import enhance
from taer_brain.simulation import backgrounds, voices
from taer_brain.simulation.augment import from_db, unit
from tests.support import LIVE, level_db

pytestmark = pytest.mark.parametrize("model", [LIVE, None], ids=["live", "for files"])


def at(x, db):
    return (unit(x) * 0.03 * from_db(db)).astype(np.float32)


def noise(samples, db):
    return at(demo.noise("a call", samples), db)


@pytest.fixture(scope="module")
def words(clean):
    return clean[np.argmax(np.abs(clean) > 0.1 * np.abs(clean).max()) :][:32000]


def test_the_first_word_after_a_long_pause_is_kept(words, model):
    voice = np.pad(at(words, 0), (40 * 16000, 0))
    onset = slice(40 * 16000, 40 * 16000 + 8000)
    assert level_db(enhance(voice + noise(len(voice), -8), model=model)[onset]) > level_db(voice[onset]) - 3


def test_a_quiet_talker_after_a_loud_one_is_kept(clean, words, model):
    voice = np.concatenate([at(np.tile(clean, 2), 10), at(words, -15)])
    second = slice(2 * len(clean), 2 * len(clean) + 16000)
    assert level_db(enhance(voice + noise(len(voice), -28), model=model)[second]) > level_db(voice[second]) - 3


@pytest.mark.parametrize("seed", range(3))
def test_song_is_kept(clean, seed, model):
    song = at(voices.sung(unit(clean), np.random.default_rng(seed), 16000), 0)
    assert level_db(enhance(song + noise(len(song), -20), model=model)) > level_db(song) - 3


def test_hiss_above_8_khz_falls_in_a_pause(words, model):
    voice = np.pad(resample(at(words, 0), 16000, 48000), (0, 96000))
    hiss = at(backgrounds.band_noise(len(voice), 10000, 18000, np.random.default_rng(0), 48000), -15)
    assert level_db(enhance(voice + hiss, 48000, model=model)[-72000:]) < level_db(hiss) - 20
