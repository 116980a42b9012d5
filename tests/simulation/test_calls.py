import numpy as np
import pytest
from scipy import signal

from taer_brain.audio.reading import resample
from taer_brain.simulation import augment, backgrounds, voices
from taer_brain.simulation.calls import Calls
from tests.support import Loop, hiss, level_db


def band_db(x, low, high, rate=16000):
    hertz, power = signal.periodogram(x, rate, "hann")
    return 10 * np.log10(power[(hertz >= low) & (hertz < high)].sum() / power.sum())


@pytest.mark.parametrize("seed", range(16))
def test_any_scene_is_finite_repeatable_and_as_long_as_asked(clean, seed):
    rate, hops = (16000, 48000)[seed % 4 == 0], (1, 37, 200, 900)[seed // 4]
    shares = {name: 0.3 for name in vars(Calls) if name.endswith("_share")}
    calls = Calls(Loop(resample(clean, 16000, rate)), Loop(hiss(rate)), rate, **shares)
    scene, again = (calls.draw(np.random.default_rng(seed), hops) for _ in range(2))
    assert [len(part) for part in scene] == [hops * rate // 100] * 2
    assert np.isfinite([scene.noisy, scene.target]).all()
    np.testing.assert_array_equal(scene.target, again.target)


def test_long_scenes_have_long_pauses_and_mutes(clean):
    calls = Calls(Loop(clean), Loop(hiss(16000)), long_pause_share=0.5, mute_share=0.5, clean_share=0)
    noisy, target = (x.reshape(-1, 160).std(1) for x in calls.draw(np.random.default_rng(1), 9000))
    assert (noisy == 0).sum() > 50
    assert not target[noisy == 0].any()
    heard = np.flatnonzero(target > noisy / 100)
    assert np.diff(np.r_[0, heard, 9000]).max() > 1000
    assert len(heard) > 500


@pytest.mark.parametrize("hops", [50, 300])
def test_an_opening_holds_noise_alone(clean, hops):
    calls = Calls(Loop(clean), Loop(hiss(16000)), long_pause_share=0, mute_share=0, clean_share=0)
    noisy, target = (x.reshape(-1, 160).std(1) for x in calls.draw(np.random.default_rng(1), hops, 100))
    heard = target > noisy / 100
    assert not heard[:100].any()
    assert heard.any() == (hops > 100)


def periodicity(x):
    """The median, over loud 50 ms frames, of how well a frame matches itself one pitch period later."""
    frames = x[: len(x) // 800 * 800].reshape(-1, 800)
    likeness = np.array([signal.correlate(frame, frame)[799:] for frame in frames[frames.std(1) > x.std()]])
    return np.median(likeness[:, 25:260].max(1) / likeness[:, 0])


@pytest.mark.parametrize("seed", range(4))
def test_song_and_laughter_have_a_pitch_and_a_whisper_has_none(clean, seed):
    rng, speech = np.random.default_rng(seed), augment.unit(clean)
    assert periodicity(voices.sung(speech, rng, 16000)) > 0.7
    assert periodicity(voices.laughed(speech, rng, 16000)) > 0.45
    assert periodicity(voices.whispered(speech, rng, 16000)) < 0.4


def test_steady_rumble_leaves_the_speech_and_a_puff_stays(clean):
    rumble = backgrounds.band_noise(len(clean), 5, 20, np.random.default_rng(0), 16000) * clean.std() / 5
    assert band_db(voices.without_steady_rumble(clean + rumble, 16000), 0, 30) < -50
    speech = voices.without_steady_rumble(clean, 16000).copy()
    speech[8000:9600] += np.hanning(1600) * np.sin(np.arange(1600) / 130) * clean.std()
    np.testing.assert_array_equal(voices.without_steady_rumble(speech, 16000), speech)


@pytest.mark.parametrize(("fault", "band"), [("rumble", (0, 80)), ("hiss", (1200, 24001)), ("whine", (1100, 24001))])
def test_each_fault_lies_in_its_band(fault, band):
    for seed in range(5):
        assert band_db(getattr(backgrounds, fault)(96000, np.random.default_rng(seed), 48000), *band, 48000) > -0.5


def test_a_codec_damages_and_stays_aligned(clean):
    for seed in range(6):
        error = augment.through_codec(clean, np.random.default_rng(seed)) - clean
        assert 5 < level_db(clean) - level_db(error) < 40
