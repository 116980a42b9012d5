"""Only the nearest voice."""

import numpy as np
import pytest
import soundfile as sf
import torch

from taer_brain import FrontEnd, InputError, TaErEnhancer, enhance_for_asr
from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime import Stream, enhance, enhance_file
from taer_brain.simulation.augment import convolve, unit
from taer_brain.simulation.rooms.responses import room_response
from tests.support import error_db, level_db, write

RATE = 16000


def talk(voice, seconds):
    return 0.05 * unit(np.resize(np.concatenate([own[1] for own in demo.utterances(voice)]), seconds * RATE))


def in_a_room(x):
    return 0.05 * unit(convolve(x, room_response(np.random.default_rng(0), far=True)))


@pytest.fixture(scope="module")
def call():
    """The caller, who talks for 6 s, waits for 20 and talks for 4; and another, in the room and 12 dB down."""
    own = talk(demo.VOICES[0], 10)
    caller = np.concatenate([own[: 6 * RATE], np.zeros(20 * RATE, np.float32), own[6 * RATE :]])
    return caller, np.pad(in_a_room(talk(demo.VOICES[1], 29)) / 4, (RATE, 0))


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
def test_the_other_stays_down_through_a_long_silence_and_the_caller_comes_back(call, rate):
    caller, other = (resample(x, RATE, rate) for x in call)
    y = enhance(caller + other, rate, focus=True)
    for start in (7, 21):
        pause = slice(start * rate, (start + 5) * rate)
        assert level_db(y[pause]) < level_db(other[pause]) - 12
    for turn in (slice(6 * rate), slice(26 * rate, None)):
        assert level_db(y[turn]) == pytest.approx(level_db(caller[turn]), abs=2)


def test_the_speech_probability_follows_the_caller(call):
    stream, found = Stream(focus=True), []
    for block in sum(call).reshape(-1, 160):
        stream.process(block)
        found.append(stream.speech_probability > 0.5)
    loud = call[0].reshape(-1, 160).std(1) > 0.02
    assert np.mean(found[650:2600]) < 0.05
    assert np.mean(np.array(found)[loud]) > 0.9


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_a_lone_talker_is_kept_however_quiet_or_far(scale):
    x = scale * in_a_room(talk(demo.VOICES[1], 8))
    y = enhance(x, focus=True)
    for part in (slice(RATE), slice(None)):
        assert level_db(y[part]) == pytest.approx(level_db(x[part]), abs=3)


def test_every_way_in_chooses_it(taer, tmp_path, call):
    x = sum(call)[RATE : 2 * RATE]
    source, stream = write(tmp_path / "in.wav", x, subtype="FLOAT"), Stream(focus=True)
    assert (stream.latency, Stream(focus=True, latency=0.02).latency) == (0.04, 0.02)
    assert taer("enhance", source, "-o", tmp_path / "command.wav", "--focus")[0] == 0
    enhance_file(source, tmp_path / "function.wav", focus=True)
    results = [
        *(sf.read(tmp_path / name)[0] for name in ("command.wav", "function.wav")),
        np.concatenate([stream.process(x), stream.flush()]),
        enhance_for_asr(x, focus=True, max_attenuation=np.inf),
        TaErEnhancer.from_hparams(focus=True).enhance_file(source).numpy(),
        FrontEnd(focus=True, max_attenuation=np.inf)(torch.from_numpy(x)[None])[0].numpy(),
    ]
    assert max(error_db(found, enhance(x, model="taerband-focus")) for found in results) < -60


def test_a_recogniser_s_limit_does_not_bring_the_other_back(call):
    x, pause = sum(call)[: 12 * RATE], slice(7 * RATE, None)
    y = enhance_for_asr(x, focus=True)
    assert level_db(y[pause]) < level_db(x[pause]) - 12
    assert error_db(FrontEnd(focus=True)(torch.from_numpy(x)[None])[0].numpy(), y) < -60


@pytest.mark.parametrize("other", [{"model": "taer"}, {"dereverb": True}])
def test_another_choice_of_model_is_refused(clean, other):
    with pytest.raises(InputError, match="focus"):
        enhance(clean, focus=True, **other)
