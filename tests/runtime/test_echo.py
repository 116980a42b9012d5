import numpy as np
import pytest
from scipy import signal

from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime.echo import echo_filter
from taer_brain.simulation.rooms.responses import room_response
from tests.support import delayed, echo_fall_db, error_db


def filtered(x, rate=16000, block=None):
    stage, x = echo_filter(rate, 1), x.astype(np.float32)[:, None]
    blocks = np.split(x, range(block, len(x), block)) if block else [x]
    return np.concatenate([*(stage.push(part, False) for part in blocks), stage.push(x[:0], True)])[:, 0]


@pytest.fixture(scope="module")
def talk():
    return np.concatenate([audio for _, audio, _ in demo.utterances("john")])[: 20 * 16000]


@pytest.mark.parametrize("seed", range(8))
def test_an_echo_3_to_12_db_down_goes_at_any_delay_sign_and_colour(talk, seed):
    rng = np.random.default_rng(seed)
    late = resample(delayed(resample(talk, 16000, 48000), 48000 * rng.uniform(0.05, 0.45)), 48000)[: len(talk)]
    pole = rng.uniform(0, 0.5)
    echo = signal.lfilter([1 - pole], [1, -pole], late) * rng.uniform(0.25, 0.7) * rng.choice([1, -1])
    assert error_db(filtered(talk + echo), talk) < error_db(talk + echo, talk) - 10


def test_a_talker_without_an_echo_gets_none(talk):
    theirs = np.arange(len(talk)) // 80000 % 2 == 0
    echo = 0.5 * delayed(talk, 2000) * theirs
    y = filtered(talk + echo)
    assert echo_fall_db(y[theirs], talk[theirs], echo[theirs]) > 10
    assert error_db(y[~theirs], talk[~theirs]) < -25


@pytest.mark.parametrize("kind", ["voice", "noise", "hall", "buzz", "loop", "note", "silence"])
def test_sound_without_an_echo_is_not_touched(talk, kind):
    rng, seconds = np.random.default_rng(0), np.arange(len(talk)) / 16000
    x = {
        "voice": talk,
        "noise": talk + demo.noise("test", len(talk)),
        "hall": signal.fftconvolve(talk, room_response(rng, far=True)),
        "buzz": talk + 0.05 * signal.sawtooth(2 * np.pi * 50 * seconds),
        "loop": talk + np.resize(0.1 * rng.standard_normal(3000) * np.exp(-np.arange(3000) / 500), len(talk)),
        "note": signal.sawtooth(2 * np.pi * 110 * seconds),
        "silence": 0 * talk,
    }[kind].astype(np.float32)
    np.testing.assert_array_equal(filtered(x), x)


@pytest.mark.parametrize("samples", [0, 1, 700, 1500])
def test_a_signal_too_short_for_an_echo_is_not_touched(talk, samples):
    np.testing.assert_array_equal(filtered(x := talk[8000 : 8000 + samples]), x)


def test_blocks_and_level_change_nothing(talk):
    x = talk + 0.5 * delayed(talk, 2000)
    np.testing.assert_array_equal(filtered(x, block=7777), filtered(x))
    assert max(error_db(filtered(gain * x) / gain, filtered(x)) for gain in (1e-6, 1e9)) < -50
