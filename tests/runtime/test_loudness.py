import io
import tracemalloc

import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from taer_brain import AudioWarning, InputError
from taer_brain.audio.reading import load, resample
from taer_brain.corpora import demo
from taer_brain.runtime import enhance, enhance_file, load_model
from taer_brain.runtime.loudness import Finisher
from tests.meters import lufs, true_peak_db
from tests.support import LIVE, hiss, level_db, shell, write

RATE, TURN = 48000, 3 * 48000
HOST, GUEST, PAUSE = slice(0, TURN), slice(TURN, 2 * TURN), slice(2 * TURN + RATE // 2, 3 * TURN - RATE // 2)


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


def melody(seconds):
    """An instrument with a voice's pitch, which a model may keep."""
    pitches = np.repeat(np.resize([196, 262, 220, 330], 2 * seconds), 8000)
    phases = 2 * np.pi * np.cumsum(pitches * (1 + 0.01 * np.sin(np.arange(len(pitches)) / 450))) / 16000
    return (0.01 * sum(np.sin(k * phases) / k for k in range(1, 12))).astype(np.float32)


def finished(x, layout=None):
    """As if a model had kept all of it."""
    x = x.reshape(len(x), -1).astype(np.float32)
    finisher = Finisher(16000, x.shape[1], layout, load_model(), io.BytesIO(), lambda: None)
    finisher.add(x, x, x)
    return np.concatenate([*finisher.finish(-23, "it")])


def test_other_sound_that_a_model_keeps_is_not_turned_up():
    with pytest.warns(AudioWarning, match="too little speech"):
        np.testing.assert_array_equal(finished(melody(4))[:, 0], melody(4))


@pytest.mark.parametrize("kind", ["breath", "melody"])
def test_only_speech_is_turned_up(clean, kind):
    breath = signal.sosfilt(signal.butter(2, (500, 2500), "band", fs=16000, output="sos"), hiss(16000))
    other = breath * np.hanning(16000) ** 0.25 if kind == "breath" else melody(2)
    gap, start = np.zeros(4800), len(clean) + 4800
    x = np.r_[clean, gap, other * 0.18 * clean.std() / other.std(), gap, clean]
    y, between = finished(x), slice(start, start + len(other))
    assert level_db(y[between]) - level_db(x[between]) < level_db(y) - level_db(x) + 1


def test_a_soft_last_word_keeps_its_place_in_the_phrase(clean):
    end = np.flatnonzero(np.abs(clean) > np.abs(clean).max() / 10)[-1]
    word = slice(end - 4800, end)
    x = np.r_[clean * np.interp(np.arange(len(clean)), (word.start - 800, word.start), (1, 0.2)), np.zeros(16000)]
    y = finished(x)
    assert level_db(y[word]) - level_db(x[word]) == pytest.approx(level_db(y) - level_db(x), abs=0.5)


@pytest.mark.parametrize(
    ("layout", "weights"), [("3.0", [1, 1, 1]), ("5.1", [1, 1, 1, 0, 1.41, 1.41]), (None, [1] * 3), (None, [1] * 6)]
)
def test_channels_count_by_the_file_s_layout(tmp_path, clean, layout, weights):
    x = clean[:32000, None] * [0.1, 0.1, 0.5, 0.5, 0.1, 0.1][: len(weights)]
    source = write(tmp_path / "in.wav", x)
    if layout:
        shell("ffmpeg", "-i", source, "-af", f"channelmap=channel_layout={layout}", source := tmp_path / "in.flac")
    enhance_file(source, tmp_path / "out.wav", LIVE, order=0, channels="each", loudness=-23)
    assert lufs(load(tmp_path / "out.wav", RATE) * np.sqrt(weights)) == pytest.approx(-23, abs=0.5)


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
