import numpy as np
import pytest

from taer_brain.corpora.folders import Folders
from taer_brain.simulation.callers import CallerMixer
from taer_brain.simulation.settings import SceneSettings
from tests.support import Loop, hiss, level_db, write

SHARES = [name for name in SceneSettings.model_fields if name.endswith("_share")]


def call(seed, **settings):
    """Each talker is a steady hiss, and there is no noise."""
    own = SceneSettings(**dict.fromkeys(SHARES, 0) | {"clean_share": 1} | settings)
    return CallerMixer(Loop(hiss(160000)), Loop(hiss(16000)), own).draw(np.random.default_rng(seed), 20 * 16000)


def test_the_others_are_fainter_and_unwanted():
    gaps = [level_db(y) - level_db(x - y) for x, y in (call(seed, others_share=1) for seed in range(12))]
    assert 2 < min(gaps) < 10 < max(gaps) < 32


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_talker_is_wanted(seed):
    np.testing.assert_array_equal(*call(seed))


@pytest.mark.parametrize("seed", range(12))
def test_whoever_speaks_first_is_wanted(seed):
    x, y = call(seed, others_share=1)
    start = np.flatnonzero(x)[0]
    assert level_db(y[start:][:1200]) > level_db(x[start:][:1200]) - 6


def test_a_talker_is_the_recordings_of_one_folder(tmp_path):
    for speaker in range(4):
        for take in range(2):
            write(tmp_path / f"speech/{speaker}/{take}.wav", hiss(8000 + 100 * speaker, seed=take))
        write(tmp_path / f"noise/{speaker}.wav", hiss(8000, seed=speaker))
    corpus = Folders(speech_folder=tmp_path / "speech", noise_folder=tmp_path / "noise", others_share=0.5)
    mixer = corpus.mixers(tmp_path / "cache")[0]
    assert isinstance(mixer, CallerMixer)
    lengths = [[clip.samples for clip in mixer.speech.talker(np.random.default_rng(seed)).clips] for seed in range(9)]
    assert all(first == second for first, second in lengths)
    assert len({first for first, _ in lengths}) > 1
