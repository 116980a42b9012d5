from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from taer_brain.audio.reading import resample
from taer_brain.simulation import augment, backgrounds, voices
from taer_brain.simulation.rooms import responses
from taer_brain.simulation.scenes import Mixer
from taer_brain.simulation.settings import SceneSettings
from tests.support import Loop, hiss, level_db

SHARES = [name for name in SceneSettings.model_fields if name.endswith("_share")]


def mixer(clean, **settings):
    return Mixer(Loop(clean), Loop(hiss(16000)), SceneSettings(**settings))


def clips(clean, count, seconds=1, **settings):
    """Clips with no treatment but those that are named."""
    plain = mixer(clean, **dict.fromkeys(SHARES, 0) | settings)
    return [plain.draw(np.random.default_rng(seed), seconds * 16000) for seed in range(count)]


def band_db(x, low, high, rate=16000):
    hertz, power = signal.periodogram(x, rate, "hann")
    return 10 * np.log10(power[(hertz >= low) & (hertz < high)].sum() / power.sum())


@pytest.mark.parametrize("seed", range(16))
def test_any_scene_is_finite_repeatable_and_as_long_as_asked(clean, seed):
    rate, samples = (16000, 48000)[seed % 4 == 0], (1, 5921, 32000, 144000)[seed // 4]
    settings = SceneSettings(**dict.fromkeys(SHARES, 0.3))
    scenes = Mixer(Loop(resample(clean, 16000, rate)), Loop(hiss(rate)), settings, rate)
    scene, again = (scenes.draw(np.random.default_rng(seed), samples) for _ in range(2))
    assert [len(part) for part in scene] == [samples] * 2
    assert np.isfinite([scene.noisy, scene.target]).all()
    np.testing.assert_array_equal(scene.target, again.target)


def test_clips_span_the_snr_range():
    """The SNR is that of the turn, so the second half counts, which no pause reaches."""
    scenes = clips(hiss(48000, seed=1), 60, snr_db_range=(0, 20))
    snrs = [level_db(y[8000:]) - level_db(x - y) for x, y in scenes]
    assert -4 < min(snrs) < 4
    assert 16 < max(snrs) < 25
    assert np.mean(snrs) == pytest.approx(10, abs=2)


def test_each_treatment_does_what_it_says(clean):
    assert all(np.array_equal(x, y) for x, y in clips(clean, 5, clean_share=1))
    assert all(level_db(y) == pytest.approx(level_db(x) - 60) for x, y in clips(clean, 5, noise_only_share=1))
    assert all(np.abs(x).max() < np.abs(y).max() for x, y in clips(clean, 5, clean_share=1, clipping_share=1))
    assert all(band_db(x, 7950, 8001) < -60 for x, _ in clips(clean, 5, band_limit_share=1))


def test_the_target_keeps_the_early_part_of_a_room():
    response = responses.room_response(np.random.default_rng(0))
    np.testing.assert_array_equal(responses.early_part(response)[:800], response[:800])
    assert level_db(responses.early_part(response)[2400:]) < level_db(response[2400:3200]) - 40


def click_in_room(seed, rate, rooms=None, **settings):
    """The power of what is heard and of what is wanted, in each millisecond from the direct sound on."""
    scenes = Mixer(None, None, SceneSettings(**settings), rate, rooms)
    both = scenes._in_room(np.eye(1, rate)[0], np.random.default_rng(seed))
    return np.square(both[:, :rate]).reshape(2, 1000, -1).sum(2)


@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("measured", [False, True])
def test_a_dry_target_fades_from_1_to_5_ms_and_keeps_the_loudness(rate, measured):
    # A recorded response starts late, and its direct sound is not its loudest.
    recorded = np.r_[np.zeros(rate // 7), 0.1, hiss(rate) * 1e-3 ** (np.arange(rate) / rate)].astype(np.float32)
    rooms = SimpleNamespace(piece=lambda rng, samples: recorded)
    for seed in range(4):
        heard, wanted = click_in_room(seed, rate, rooms, dereverb=True, measured_share=int(measured), far_share=1)
        assert wanted.sum() == pytest.approx(heard.sum(), rel=0.01)
        assert heard[25:].sum() > 0.3 * heard.sum()
        assert wanted[5:].sum() < 1e-9
        gain = wanted[0] / heard[0]
        assert gain * heard[3] / 16 - 1e-6 <= wanted[3] <= gain * heard[3] / 4 + 1e-6


@pytest.mark.parametrize("rate", [16000, 48000])
def test_a_dry_target_keeps_the_first_millisecond_whole_and_then_fades_evenly(rate):
    kept = responses.dry_part(np.ones(rate), rate)
    assert kept[:: rate // 2000] == pytest.approx([1, 1, 1, 0.875, 0.75, 0.625, 0.5, 0.375, 0.25, 0.125])


def test_a_far_talker_keeps_the_level_that_was_heard():
    for heard, _ in (click_in_room(seed, 16000, far_share=1) for seed in range(6)):
        assert heard[1:].sum() > 1.9 * heard[0]
    for noisy, target in clips(hiss(48000), 6, seconds=6, clean_share=1, reverb_share=1, far_share=1):
        assert level_db(target) == pytest.approx(level_db(noisy), abs=1.5)


def test_an_intrusion_is_as_loud_as_a_talker_and_stays_out_of_the_target(clean):
    for noisy, target in clips(clean, 5, clean_share=1, intrusion_share=1):
        assert level_db(target) == pytest.approx(level_db(noisy) - 60)
    intruded = mixer(clean, **dict.fromkeys(SHARES, 0) | {"intrusion_share": 1}, snr_db_range=(20, 20))
    tracks = [intruded._talk_track(np.random.default_rng(seed), np.ones(40), 0) for seed in range(5)]
    assert [level_db(heard) for heard, _ in tracks] == pytest.approx([20] * 5, abs=1)


def test_turns_open_on_a_fricative_as_often_as_asked():
    vowel = np.sin(np.arange(8000) * 2 * np.pi * 200 / 16000, dtype=np.float32)
    word = np.r_[np.diff(hiss(1601)) * 4, vowel, np.zeros(1600)].astype(np.float32)
    assert voices.fricative_starts(np.tile(word, 3), 16000).tolist() == [0, 11200, 22400]
    assert not len(voices.fricative_starts(np.diff(hiss(16000)), 16000))

    def opens_with_hiss(target):
        return band_db(target[np.argmax(np.abs(target) > 1e-3) :][:640], 2000, 8001) > -3

    # Two in seven random starts fall in the hiss, or in the gap before it.
    for share, least, most in ((0, 5, 18), (1, 38, 40)):
        scenes = clips(np.tile(word, 9), 40, clean_share=1, fricative_share=share)
        assert least <= sum(opens_with_hiss(scene.target) for scene in scenes) <= most


def test_room_tone_is_faint_and_stays_in_the_target():
    bursts = hiss(16000) * (np.arange(16000) % 8000 < 4000)
    for noisy, target in clips(bursts, 8, clean_share=1, room_tone_share=1):
        np.testing.assert_array_equal(noisy, target)
        assert -56 < min(map(level_db, target.reshape(-1, 800))) - level_db(target) < -28


def test_rounding_noise_is_that_of_a_quiet_file_and_stays_out_of_the_target():
    for noisy, target in clips(hiss(48000), 8, clean_share=1, rounding_share=1):
        assert len(set(noisy)) < len(set(target)) / 4
        # 16-bit rounding noise lies at -101 dBFS.
        assert -55 < level_db(noisy - target) - level_db(noisy) < -32
    assert not augment.round_to_16_bits(np.zeros(16, np.float32), -60).any()


def test_long_scenes_have_long_pauses_and_mutes(clean):
    calls = mixer(clean, long_pause_share=0.5, mute_share=0.5, clean_share=0)
    noisy, target = (x.reshape(-1, 160).std(1) for x in calls.draw(np.random.default_rng(1), 9000 * 160))
    assert (noisy == 0).sum() > 50
    assert not target[noisy == 0].any()
    heard = np.flatnonzero(target > noisy / 100)
    assert np.diff(np.r_[0, heard, 9000]).max() > 1000
    assert len(heard) > 500


@pytest.mark.parametrize("hops", [50, 300])
def test_an_opening_holds_noise_alone(clean, hops):
    calls = mixer(clean, long_pause_share=0, mute_share=0, clean_share=0)
    noisy, target = (x.reshape(-1, 160).std(1) for x in calls.draw(np.random.default_rng(1), hops * 160, 100))
    heard = target > noisy / 100
    assert not heard[:100].any()
    assert heard.any() == (hops > 100)


def periodicity(x):
    """The median, over loud 50 ms frames, of how well a frame matches itself one pitch period later."""
    frames = x[: len(x) // 800 * 800].reshape(-1, 800)
    likeness = np.array([signal.correlate(frame, frame)[799:] for frame in frames[frames.std(1) > x.std()]])
    return np.median(likeness[:, 25:260].max(1) / likeness[:, 0])


@pytest.mark.parametrize("seed", range(4))
def test_song_has_a_pitch_and_a_whisper_has_none(clean, seed):
    rng, speech = np.random.default_rng(seed), augment.unit(clean)
    assert periodicity(voices.sung(speech, rng, 16000)) > 0.7
    assert periodicity(voices.whispered(speech, rng, 16000)) < 0.4


def test_laughs_range_from_voiced_to_breathy_and_from_dull_to_shrill(clean):
    laughs = [voices.laughed(augment.unit(clean), np.random.default_rng(seed), 16000) for seed in range(24)]
    pitched, shrill = [periodicity(x) for x in laughs], [band_db(x, 1000, 8001) for x in laughs]
    assert min(pitched) < 0.5
    assert np.median(pitched) > 0.6
    assert min(shrill) < -12
    assert max(shrill) > -3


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
