import numpy as np
import pytest

from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime import Stream, enhance
from tests.support import LIVE, level_db, si_snr


def in_noise(voices, snr_db=10):
    noises = np.stack([demo.noise(f"channel {c}", len(voices)) for c in range(voices.shape[1])], 1)
    return (voices + noises / noises.std(0) * voices[:, 0].std() / 10 ** (snr_db / 20)).astype(np.float32)


def shifts(y, voices, frame=1600):
    """By how many dB the voice has moved to the first channel from each other one, in each frame of speech."""
    y, voices = (x[: len(x) // frame * frame].reshape(-1, frame, x.shape[1]) for x in (y, voices))
    powers = np.square(voices).sum(1)
    speech = powers[:, 0] > 0.1 * powers[:, 0].mean()
    gains = 20 * np.log10(np.abs((y * voices).sum(1)[speech] / powers[speech]))
    return gains[:, :1] - gains[:, 1:]


@pytest.mark.parametrize("model", [None, LIVE])
def test_a_voice_keeps_its_place(clean, model):
    voices = np.c_[clean, np.roll(clean, 12) / 3]
    x = in_noise(voices)
    assert np.abs(shifts(enhance(x, model=model, channels="each"), voices)).max() > 4
    y = enhance(x, model=model)
    assert np.abs(shifts(y, voices)).max() < 4
    assert si_snr(y.ravel(), voices.ravel()) > si_snr(x.ravel(), voices.ravel()) + 3


@pytest.mark.parametrize("rate", [8000, 48000])
def test_a_voice_far_to_one_side_stays_there_in_a_stream(clean, rate):
    voices = np.c_[clean, clean / 10]
    stream, x = Stream(rate), resample(in_noise(voices, 15), 16000, rate)
    y = np.concatenate([*map(stream.process, np.array_split(x, 77)), stream.flush()])
    assert abs(shifts(y, resample(voices, 16000, rate), rate // 10).mean()) < 1


def test_b_format_keeps_its_direction(clean):
    voices = clean[:, None] * [1, -0.4, 0.15, 0.9]
    assert np.abs(shifts(enhance(in_noise(voices, 15), model=LIVE), voices).mean(0)).max() < 1


@pytest.mark.parametrize("overlap", [0, 1])
def test_two_people_on_a_channel_each_are_cleaned_as_well_as_apart(clean, overlap):
    other, pause = np.resize(next(demo.utterances("cori"))[1], len(clean)), (1 - overlap) * len(clean)
    voices = np.c_[np.pad(clean, (0, pause)), np.pad(other, (pause, 0))]
    x = in_noise(voices)
    linked, apart = (enhance(x, model=LIVE, channels=mode) for mode in ("linked", "each"))
    np.testing.assert_array_equal(apart[:, 1], enhance(x[:, 1], model=LIVE))
    for channel, voice in enumerate(voices.T):
        assert si_snr(linked[:, channel], voice) > si_snr(apart[:, channel], voice) - 0.3
        mixed = enhance(x, model=LIVE, channels="mix")
        assert 20 * np.log10(abs(mixed @ voice) / (apart[:, channel] @ voice)) == pytest.approx(0, abs=1.5)


def test_one_channels_roar_or_offset_does_not_come_back(clean):
    x = in_noise(np.c_[clean, clean])
    roaring = x + np.c_[0 * clean, np.random.default_rng(0).normal(0, 30 * clean.std(), len(clean))]
    assert level_db(enhance(roaring, model=LIVE)[:, 1]) < level_db(clean) + 3
    assert si_snr(enhance(x + np.array([0, 0.4]), model=LIVE)[:, 1], enhance(x, model=LIVE)[:, 1]) > 25
