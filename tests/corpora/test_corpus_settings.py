from pathlib import Path

import numpy as np
import pytest

from taer_brain import InputError
from taer_brain.corpora.catalogue import CORPORA
from taer_brain.corpora.mixed import Calls
from tests.support import hiss, write


@pytest.mark.parametrize("corpus", CORPORA.values())
def test_settings_are_described_and_survive_a_file(corpus):
    assert all(field.description for field in corpus.model_fields.values())
    assert corpus(**corpus().model_dump(mode="json")) == corpus()


def test_a_flags_text_gives_the_typed_value():
    flags = {"snr_db_range": "-5,2.5", "sample_rate": "48000", "song_share": "1e-1", "valid_scenes": "3"}
    settings = Calls(**flags, speech_folder="(old) <a>", noise_weights="{007: 2, no: 0.5}")
    assert settings.model_dump(include=set(flags)) == dict(zip(flags, [(-5, 2.5), 48000, 0.1, 3], strict=True))
    assert settings.speech_folder == Path.cwd() / "(old) <a>"
    assert settings.noise_weights == {"007": 2, "no": 0.5}


@pytest.mark.parametrize(
    ("corpus", "key", "value", "words"),
    [
        ("calls", "song_share", 2, "song_share must be a number between 0 and 1, not 2"),
        ("calls", "song_share", True, "between 0 and 1"),
        ("calls", "sample_rate", 44100, "16000 or 48000"),
        ("calls", "speech_weights", "{a: -1}", "a number for each folder"),
        ("calls", "speech_weights", "{a", "a number for each folder"),
        ("folders", "snr_db_range", "5,0", "the lower first"),
        ("folders", "snr_db_range", "nan,0", "the lower first"),
        ("rooms", "rt60_range", (0.2, 9), "within 0.1 to 3"),
        ("dns", "clip_seconds", 0.5, "one or more"),
        ("dns", "test_condition", "dry", "test_condition must be 'no_reverb' or 'with_reverb'"),
        ("wsj0", "train_mixtures", 1.5, "a whole number"),
        ("voicebank", "song_share", 0, "no setting song_share; there are: .*data_folder"),
    ],
)
def test_a_wrong_setting_is_named(corpus, key, value, words):
    with pytest.raises(InputError, match=words):
        CORPORA[corpus](**{key: value})


def test_folders_are_drawn_by_their_weights(tmp_path, sources):
    for name, value in (("up", 0.5), ("down", -0.5), ("unused", 0.5)):
        for number in range(3):
            write(tmp_path / f"noise/{name}/{number}.wav", value + hiss(800))
    folders = {"speech_folder": sources / "speech", "noise_folder": tmp_path / "noise"}
    folders["valid_noise_folder"] = sources / "noise"
    train, _, _ = Calls(**folders, noise_weights={"up": 4, "down": 1, "unused": 0}).sources(tmp_path / "cache")
    rng = np.random.default_rng(0)
    assert np.mean([train.noise.piece(rng, 100).mean() > 0 for _ in range(300)]) == pytest.approx(0.8, abs=0.06)
    with pytest.raises(InputError, match="there are: down, unused, up"):
        Calls(**folders, noise_weights={"up": 4, "dwon": 1}).sources(tmp_path / "cache")
