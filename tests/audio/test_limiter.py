import numpy as np
import pytest

from taer_brain.audio.limiter import Limiter, LiveLimiter
from tests.support import hiss, level_db

RATE = 16000


def limited(audio, size=1000, rate=RATE):
    blocks = (audio[start : start + size] for start in range(0, len(audio), size))
    return np.concatenate([audio[:0], *Limiter(rate, audio.shape[1], 0.9).apply(blocks)])


@pytest.mark.parametrize("length", [0, 1, 79, 960, 5001])
def test_sound_within_full_scale_is_untouched(length):
    audio = (20 * hiss(length, 2)).clip(-1, 1)
    np.testing.assert_array_equal(limited(audio), audio)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_every_peak_comes_within_full_scale_whatever_the_blocks(rate):
    audio = hiss(3 * rate + 7, 2)
    places = [0, *np.random.default_rng(0).integers(rate, size=9), len(audio) - 1]
    audio[places, 0] = np.geomspace(1.01, 50, len(places))
    output = limited(audio, rate=rate)
    assert np.abs(output).max() <= 0.9001
    np.testing.assert_allclose(limited(audio, 37, rate), output, atol=1e-6)
    np.testing.assert_allclose(output[:, 0] * audio[:, 1], output[:, 1] * audio[:, 0], atol=1e-6)
    far = slice(round(1.065 * rate), -round(0.065 * rate))
    np.testing.assert_array_equal(output[far], audio[far])


def test_a_loud_low_voice_gains_no_overtones():
    time = np.arange(RATE) / RATE
    tone = (1.6 * np.sin(2 * np.pi * 80 * time) * np.hanning(RATE))[:, None].astype(np.float32)

    def overtones_db(audio):
        return level_db(np.abs(np.fft.rfft(audio[:, 0]))[200:]) - level_db(np.abs(np.fft.rfft(audio[:, 0])))

    assert overtones_db(limited(tone)) < -60 < -25 < overtones_db(tone.clip(-1, 1))
    live = np.concatenate([*map(LiveLimiter(RATE, 0.9).apply, tone.reshape(-1, 160, 1))])
    assert overtones_db(live) < -35 and np.abs(live).max() <= 1
    np.testing.assert_array_equal(live[: RATE // 4], tone[: RATE // 4])
