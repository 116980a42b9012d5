import tracemalloc

import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from taer_brain import AudioWarning, InputError
from taer_brain.audio.reading import load, resample
from taer_brain.corpora import demo
from taer_brain.runtime import enhance, enhance_file
from tests.support import LIVE, hiss, level_db, write

RATE, TURN = 48000, 3 * 48000
HOST, GUEST, PAUSE = slice(0, TURN), slice(TURN, 2 * TURN), slice(2 * TURN + RATE // 2, 3 * TURN - RATE // 2)
K_WEIGHTING = [
    [1.53512485958697, -2.69169618940638, 1.19839281085285, 1, -1.69065929318241, 0.73248077421585],
    [1, -2, 1, 1, -1.99004745483398, 0.99007225036621],
]


def lufs(x):
    """ITU-R BS.1770 at 48 kHz, apart from the meter that the product uses."""
    powers = np.square(signal.sosfilt(K_WEIGHTING, x.reshape(len(x), -1), 0)).sum(1)
    blocks = np.array([powers[start : start + 19200].mean() for start in range(0, len(x) - 19199, 4800)])
    blocks = blocks[blocks > 10**-6.9309]
    return 10 * np.log10(blocks[blocks > blocks.mean() / 10].mean()) - 0.691


def true_peak_db(x):
    return 20 * np.log10(np.abs(signal.resample_poly(x, 4, 1)).max())


@pytest.fixture(scope="module")
def interview(clean):
    """A host, a guest who is 13 dB quieter, a pause and the guest again, in stereo."""
    host, guest = (np.resize(x / x.std(), 48000) for x in (clean, next(demo.utterances("cori"))[1]))
    voices = np.r_[0.03 * host, 0.0067 * guest, np.zeros(48000), 0.0067 * guest]
    noises = np.stack([demo.noise(side, len(voices)) for side in ("left", "right")], 1)
    return resample((voices[:, None] * [1, 0.7] + noises / noises.std() * 0.001).astype(np.float32), 16000, RATE)


@pytest.mark.parametrize(("target", "limit", "scale"), [(-16, None, 1), (-23, 12, 1e-3), (-12, None, 8)])
def test_the_level_is_finished_and_pauses_stay_down(interview, target, limit, scale):
    options = {"model": LIVE, "max_attenuation": limit, "channels": "each"}
    plain, y = (enhance(scale * interview, RATE, loudness=own, **options) for own in (None, target))
    assert y.shape == interview.shape
    assert lufs(y) == pytest.approx(target, abs=0.5)
    assert true_peak_db(y) < -1
    assert lufs(plain[HOST] / scale) - lufs(plain[GUEST] / scale) > 11
    assert lufs(y[HOST]) == pytest.approx(lufs(y[GUEST]), abs=4)
    # The limiter takes a little from the host, and nothing from a pause.
    assert level_db(y[PAUSE]) - level_db(plain[PAUSE]) < level_db(y[HOST]) - level_db(plain[HOST]) + 3
    end = slice(-RATE, None)
    assert signal.correlate(y[end, 0], plain[end, 0]).argmax() == RATE - 1


@pytest.mark.parametrize("suffix", [".wav", ".m4a", ".mp3"])
def test_the_command_gives_that_level(taer, tmp_path, interview, suffix):
    source, target = write(tmp_path / "in.wav", interview[: 2 * TURN, 0], RATE), tmp_path / f"new/out{suffix}"
    assert taer("enhance", source, "-o", target, "--loudness", "-16", "--model", LIVE) == (0, "")
    y = load(target, RATE)
    assert (len(y), list(target.parent.iterdir())) == (2 * TURN, [target])
    assert lufs(y) == pytest.approx(-16, abs=0.5)
    assert true_peak_db(y) < -1


@pytest.mark.parametrize("x", [np.zeros(0), np.zeros(16000), hiss(100), hiss(48000)], ids=len)
def test_what_holds_no_speech_is_not_turned_up(x):
    with pytest.warns(AudioWarning, match="too little speech"):
        np.testing.assert_array_equal(enhance(x, loudness=-16), enhance(x))


def test_a_long_file_is_never_held_whole(tmp_path, noisy):
    x = np.resize(noisy, 16000 * 150)
    source = write(tmp_path / "in.wav", x)
    enhance(noisy, model=LIVE, order=0, loudness=-20)
    tracemalloc.start()
    enhance_file(source, tmp_path / "out.wav", LIVE, order=0, loudness=-20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sf.info(tmp_path / "out.wav").frames == len(x)
    assert peak < x.nbytes / 3


@pytest.mark.parametrize(
    ("channels", "loudness", "remedy"), [(1, 16, "such as -16"), (1, np.nan, "such as -16"), (9, -16, "at most 8")]
)
def test_mistakes_name_the_remedy(channels, loudness, remedy):
    with pytest.raises(InputError, match=remedy):
        enhance(hiss(100, channels), loudness=loudness)
