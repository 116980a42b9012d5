import numpy as np
import pytest

from taer_brain import InputError
from taer_brain.corpora.mixed import Calls
from tests.support import TINY_FLAGS, hiss, write


@pytest.fixture
def rooms(tmp_path):
    """Stereo responses at 44.1 kHz, two in each of three buildings."""
    for number in range(6):
        response = hiss(22050, 2, seed=number) * 1e-3 ** np.linspace(0, 1, 22050)[:, None]
        write(tmp_path / f"rooms/building {number // 2}/{number}.wav", np.pad(response, ((900, 0), (0, 0))), 44100)
    return tmp_path / "rooms"


def mixers(sources, cache, **settings):
    return Calls(speech_folder=sources / "speech", noise_folder=sources / "noise", **settings).mixers(cache)


def test_validation_takes_a_whole_building(sources, rooms, tmp_path):
    train, valid, _ = mixers(sources, tmp_path, response_folder=rooms)
    assert (len(train.rooms.clips), len(valid.rooms.clips)) == (4, 2)
    with pytest.raises(InputError, match="both training and validation"):
        mixers(sources, tmp_path, response_folder=rooms, valid_response_folder=rooms / "building 1")


@pytest.mark.parametrize("content", [hiss(48000), np.zeros(800), np.zeros(0)])
def test_a_recording_that_is_no_response_is_named(sources, rooms, tmp_path, content):
    write(rooms / "building 0/sweep.wav", content)
    with pytest.raises(InputError, match=r"sweep\.wav is silent or does not die away"):
        mixers(sources, tmp_path, response_folder=rooms)


@pytest.mark.parametrize("flags", [["--valid_mixtures", 1], ["--calls", "--sample_rate", 48000, "--full_band"]])
def test_taer_train_takes_measured_rooms(taer, sources, rooms, tmp_path, flags):
    flags = [*flags, *["--valid_scenes", 1, "--valid_scene_seconds", 1] * ("--calls" in flags)]
    flags += ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / "run", *TINY_FLAGS]
    flags += "--dereverb --reverb_share 1 --measured_share 1 --max_steps 1 --batch_size 2 --segment_seconds 0.3".split()
    assert "--measured_share does not apply" in taer("train", *flags)[1]
    assert taer("train", *flags, "--response_folder", rooms)[0] == 0
    assert "Measured rooms: 4 responses to train, 2 to validate" in (tmp_path / "run/log.txt").read_text()
