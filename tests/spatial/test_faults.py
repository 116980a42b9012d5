"""Whichever microphone fails, and whenever, the result is no worse than the mono model's on a good one."""

import numpy as np
import pytest

from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime import Stream, enhance
from taer_brain.spatial.faults import LiveChoice, Sizes, choose_channels
from tests.support import LIVE, distant, hiss, level_db, si_snr, stoi

SAMPLES = 48000


def spikes(x, height, interval):
    return np.where(np.arange(len(x)) % interval == 1234, height, x)


pytestmark = pytest.mark.filterwarnings("ignore:.*far above the rest")
FAULTS = {
    "dead": lambda x: 0 * x,
    "stuck": lambda x: 0 * x + 0.5,
    "hissing": lambda x: hiss(len(x)) / 16,
    "roaring": lambda x: 10 * hiss(len(x)),
    "inverted": lambda x: -x,
    "one huge sample": lambda x: spikes(x, 1e9, 10**9),
    "clicking": lambda x: spikes(x, 1, 4000),
}
# Each fault from the start in the reference, and once more in another channel or part-way.
CASES = [(fault, 0, 0) for fault in FAULTS]
CASES += [(fault, *[(0, 20050), (1, 0), (0, 9000), (0, 20050), (1, 20050)][n % 5]) for n, fault in enumerate(FAULTS)]


def harmed(x, fault, channel, start):
    x = x.copy()
    x[start:, channel] = FAULTS[fault](x[start:, channel])
    return x


def live(x, rate=16000, **options):
    stream = Stream(rate, **options)
    return np.concatenate([stream.process(x), stream.flush()])


@pytest.fixture(scope="module")
def voice(clean):
    return np.resize(clean / clean.std() * 0.03, SAMPLES)


@pytest.fixture(scope="module")
def pair(voice):
    noises = np.stack([demo.noise(side, SAMPLES) for side in ("left", "right")], 1)
    return (voice[:, None] + noises / noises.std(0) * 0.01).astype(np.float32)


@pytest.fixture(scope="module")
def room(voice):
    """B-format, what the live and the offline mono model make of its W, and a sound array's output."""
    x = distant([voice]).noisy
    return x, live(x[:, 0]), enhance(x[:, 0]), live(x, channels="beamform")


@pytest.mark.parametrize(("fault", "channel", "start"), CASES)
def test_a_mix(pair, voice, fault, channel, start):
    found, mono = live(harmed(pair, fault, channel, start), channels="mix"), live(pair[:, 1 - channel])
    assert si_snr(found, voice) > si_snr(mono, voice) - (1 if start else 0.3)
    assert level_db(found) == pytest.approx(level_db(mono), abs=1)


def assert_no_worse(found, mono, healthy, voice):
    """A beam is quieter than the mono model, which keeps the reverberation. An axis of B-format is quieter than W."""
    assert stoi(found, voice) > stoi(mono, voice)
    assert level_db(found) == pytest.approx(level_db(healthy), abs=6)


@pytest.mark.parametrize(("fault", "channel", "start"), CASES)
def test_a_live_array(room, voice, fault, channel, start):
    assert_no_worse(live(harmed(room[0], fault, channel, start), channels="beamform"), room[1], room[3], voice)


@pytest.mark.parametrize(("fault", "channel", "start"), CASES[::2])
def test_a_recorded_array(room, voice, fault, channel, start):
    options = {"channels": "beamform", "second_pass": fault != "dead"}
    assert_no_worse(enhance(harmed(room[0], fault, channel, start), **options), room[2], room[3], voice)


@pytest.mark.parametrize("strongest", [1, 2, 3])
def test_a_live_array_that_loses_its_reference_follows_the_strongest_voice(voice, strongest):
    x = harmed(voice[:, None] * np.where(np.arange(4) == strongest, 1, 0.3), "dead", 0, 24000)
    choice = LiveChoice(4)
    for hop in x.reshape(-1, 160, 4):
        chosen = choice(Sizes.of(hop))
        choice.screen.learn(Sizes.of(hop), hop)  # a model that keeps all of every channel
    assert chosen[0] == strongest


def test_digital_silence_is_no_fault(pair):
    x = np.stack([np.pad(pair[:, side], (8159 + 2 * side, 8001 - 2 * side)) for side in (0, 1)], 1)
    assert choose_channels(x, enhance(x, model=LIVE, channels="each"), 0) == [0, 1]


def test_hiss_is_not_followed_where_the_model_is_never_sure_of_the_speech(room):
    x = harmed(room[0], "hissing", 0, 0)
    assert sorted(choose_channels(x, enhance(x, model=LIVE, channels="each") / 3, 0)) == [1, 2, 3]


def test_the_talker_is_not_lost_where_the_reference_changes(pair, voice):
    x = harmed(np.tile(np.c_[pair[:, 0], -pair[:, 1]], (7, 1)), "dead", 0, 13 * 16000)
    overlap = slice(10 * 16000, 12 * 16000)
    assert si_snr(enhance(x, model=LIVE, channels="beamform")[overlap], np.tile(voice, 7)[overlap]) > 10


@pytest.mark.parametrize(("fault", "channel", "start"), [("roaring", 0, 0), ("hissing", 1, 0), ("inverted", 1, 20050)])
def test_two_microphones_of_which_one_fails_give_the_mono_result(pair, voice, fault, channel, start):
    x, good = harmed(pair, fault, channel, start), pair[:, 1 - channel]
    np.testing.assert_allclose(enhance(x, channels="beamform"), enhance(good, dereverb=True), atol=1e-6)
    assert stoi(live(x, channels="beamform"), voice) > stoi(live(good), voice) - 0.02


@pytest.mark.parametrize(("channels", "run"), [("mix", live), ("beamform", live), ("beamform", enhance)])
def test_neither_the_limit_nor_the_high_band_brings_a_fault_back(pair, voice, channels, run):
    x = resample(pair[:, [0, 1, 1]], 16000, 96000)[:192000]
    x = harmed(harmed(x, "roaring", 0, 96000), "one huge sample", 0, 0)
    y = run(x, 96000, channels=channels, max_attenuation=6)
    assert si_snr(y, resample(voice, 16000, 96000)[:192000]) > 8


@pytest.mark.parametrize("channels", ["mix", "beamform"])
def test_blocks_do_not_matter_when_a_channel_fails(pair, channels):
    x, stream = harmed(pair[:24000], "dead", 0, 12000), Stream(22050, channels=channels, max_attenuation=9)
    parts, given = [], 0
    for block in np.split(x, np.cumsum(np.random.default_rng(0).integers(0, 900, 50))):
        parts.append(stream.process(block))
        given += len(block)
        assert given - sum(map(len, parts)) <= stream.latency * 22050
    expected = live(x, 22050, channels=channels, max_attenuation=9)
    np.testing.assert_allclose(np.concatenate([*parts, stream.flush()]), expected, atol=1e-5)
