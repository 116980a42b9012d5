"""Which channels hold which voice, as the default model for files hears it."""

from itertools import islice

import numpy as np
import pytest
from scipy import signal

from taer_brain.audio.reading import load_mono
from taer_brain.corpora import demo
from taer_brain.runtime import enhance, enhance_file
from taer_brain.simulation.augment import from_db, unit
from taer_brain.spatial.talkers import FRAME, find_talkers
from tests.support import hiss, level_db, with_layout

TURN = 28000
FILM = ("FL", "FR", "FC", "LFE", "SL", "SR")


@pytest.fixture(scope="module")
def voices():
    """A turn of each demo voice, each with other words."""
    spoken = [next(islice(demo.utterances(voice), n, None))[1] for n, voice in enumerate(demo.VOICES)]
    return [0.03 * unit(x[np.argmax(np.abs(x) > 0.02) :][:TURN]) for x in spoken]


def in_turn(voices, step=TURN + 4000):
    """(samples, talkers)."""
    last = len(voices) - 1
    return np.stack([np.pad(x, (n * step, (last - n) * step)) for n, x in enumerate(voices)], 1)


def through_a_room(x, delay):
    response = hiss(4000) * np.geomspace(1, 1e-3, 4000)
    response[0] = 0.5
    return signal.fftconvolve(x, np.pad(response / np.linalg.norm(response), (delay, 0))[:, None], axes=0)[: len(x)]


def noises(shape, db):
    return np.stack([demo.noise(f"channel {c}", shape[0]) for c in range(shape[1])], 1) * from_db(db)


def talkers_of(x, speakers=None):
    x = x.astype(np.float32)
    pieces = (np.array_split(own, 7) for own in (x, enhance(x, channels="each")))
    return find_talkers(zip(*pieces, strict=True), speakers)


def shares(talkers, sources):
    """(channels, talkers): how much of each talker's energy is let through in each channel."""
    assert not talkers.holders
    gates = [next(talkers.without_bleed([np.ones(len(sources))], c)) for c in range(talkers.bleed.shape[1])]
    return np.square(gates) @ np.square(sources) / np.square(sources).sum(0)


@pytest.mark.parametrize(
    ("bleed_db", "delay", "gains"), [(-6, 40, [1, 1]), (-12, 90, [1, 0.1]), (-30, 60, [1, 1]), (-15, 3000, [1, 1])]
)
def test_each_voice_is_left_in_its_own_microphone_alone(voices, bleed_db, delay, gains):
    own = in_turn(voices[:2])
    x = own + from_db(bleed_db) * through_a_room(own[:, ::-1], delay) + noises(own.shape, -40)
    np.testing.assert_allclose(shares(talkers_of(x * gains), own), np.eye(2), atol=0.02)


def test_three_microphones_that_the_file_calls_loudspeakers(voices):
    own = in_turn(voices)
    x = own + 0.15 * through_a_room(own @ (1 - np.eye(3)), 50) + noises(own.shape, -35)
    np.testing.assert_allclose(shares(talkers_of(x, FILM[:3]), own), np.eye(3), atol=0.02)


def test_both_keep_their_words_when_they_speak_at_once(voices):
    own = in_turn(voices[:2], TURN * 2 // 3)
    x = own + 0.1 * np.roll(own[:, ::-1], 50, 0) + noises(own.shape, -35)
    assert shares(talkers_of(x), own).diagonal().min() > 0.98


def test_a_voice_between_two_others_goes_to_one_side(voices):
    own = in_turn(voices)
    found = shares(talkers_of(own @ [[1, 0.1], [0.7, 0.7], [0.1, 1]] + noises((len(own), 2), -35)), own)
    np.testing.assert_allclose(np.sort(found, 0), [[0, 0, 0], [1, 1, 1]], atol=0.02)


@pytest.mark.parametrize("step", [0, TURN])
def test_a_call_without_bleed_is_left_as_it_is(voices, step):
    own = in_turn(voices[:2], step)
    talkers = talkers_of(own + noises(own.shape, -5))
    assert (talkers.holders, talkers.bleed.any()) == ([], False)


@pytest.mark.parametrize("voice", range(3))
def test_a_centred_voice_in_stereo_noise_is_one(voices, voice):
    assert talkers_of(voices[voice][:, None] + noises((TURN, 2), 0)).holders == [0, 1]


def test_a_film_is_one_programme_unless_its_bass_channel_speaks(voices):
    own = in_turn(voices[:2])
    beds = noises((len(own), 6), -20) * [1, 1, 0.3, 0, 1, 1]
    film = talkers_of(own @ [[0, 0, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0]] + beds, FILM)
    assert film.holders == [0, 2]
    assert not talkers_of(own @ np.eye(6)[2:4] + beds, FILM).holders


@pytest.mark.parametrize("samples", [0, 1, FRAME, 3000])
def test_next_to_nothing_is_one_text(samples):
    assert talkers_of(hiss(samples, 2)).holders == [0, 1]


def test_a_mix_leaves_out_the_bass_channel_unless_it_speaks(tmp_path, voices):
    def mixed(bass):
        path = with_layout(tmp_path / "in.flac", np.c_[hiss(TURN, 2) / 100, voices[0], bass], "3.1")
        enhance_file(path, tmp_path / "out.wav", channels="mix", max_attenuation=0)
        return load_mono(tmp_path / "out.wav")

    rumble = 0.01 * np.sin(np.arange(TURN) * 2 * np.pi * 50 / 16000)
    assert abs(mixed(rumble) @ rumble) < 0.03 * rumble @ rumble
    assert level_db(mixed(voices[1]) - voices[0] - voices[1]) < level_db(voices[1]) - 8
