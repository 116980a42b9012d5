import math

import numpy as np
import pytest
import soundfile as sf

from taer_brain import InputError, TaErEnhancer
from taer_brain.audio.reading import load, resample
from taer_brain.runtime import enhance, enhance_file
from taer_brain.runtime.keeping import as_stretches, as_text
from tests.meters import lufs, true_peak_db
from tests.support import LIVE, hiss, level_db, write


@pytest.mark.parametrize(
    "keep",
    [
        "0:00-0:15 41:30-",
        "41:30-, 0-15",
        "-15;2490-",
        " 00:00:00 - 00:00:15.0\n0:41:30\N{EN DASH} ",
        ["0:00-0:15", (2490, None)],
        np.array([[0, 15], [2490, np.inf]]),
    ],
)
def test_times_are_read_as_people_write_them(keep):
    assert as_stretches(keep) == ((0, 15), (2490, math.inf))


def test_times_are_written_as_they_are_read():
    assert as_text([(0, 59.96), (70.5, 3600), (36000, math.inf)]) == "0:00-1:00 1:10.5-1:00:00 10:00:00-"


@pytest.mark.parametrize(
    "keep",
    [
        "",
        "15",
        "-",
        "0:75-2:00",
        "1:5-2:00",
        "1,5-3",
        "a-b",
        "1-2-3",
        "5-5",
        "0:20-0:10",
        15,
        (0, 15),
        [(-1, 2)],
        [(0,)],
    ],
    ids=repr,
)
def test_bad_times_are_refused(keep):
    with pytest.raises(InputError, match=r"not a stretch to keep|cannot be kept"):
        enhance(hiss(16000), keep=keep)


@pytest.mark.parametrize(("rate", "options"), [(16000, {}), (22050, {"model": LIVE, "max_attenuation": 20})])
def test_kept_stretches_are_the_input_and_the_rest_is_cleaned(noisy, rate, options):
    x = resample(np.resize(noisy, 80000), 16000, rate)[:, None] * np.float32([1, 0.5])
    plain, y = (enhance(x, rate, keep=keep, **options) for keep in (None, "1.2-2.2 2-2.4 4.2-"))
    times = np.arange(len(x)) / rate
    kept, near = (((times >= 1.2 - d) & (times <= 2.4 + d)) | (times >= 4.2 - d) for d in (0, 0.05))
    np.testing.assert_array_equal(y[kept], x[kept])
    np.testing.assert_array_equal(y[~near], plain[~near])
    fade = (times > 1.15) & (times < 1.2) & (np.abs(x - plain)[:, 0] > 1e-3)
    share = (y - plain)[fade, 0] / (x - plain)[fade, 0]
    assert share[0] < 0.02 < 0.98 < share[-1] and np.diff(share).min() > -1e-3


@pytest.mark.parametrize("suffix", [".wav", ".mp3"])
def test_a_kept_intro_is_out_of_the_levelling(taer, tmp_path, noisy, suffix):
    intro = 0.92 * np.sin(np.arange(32000) / 7)
    source, target = write(tmp_path / "in.wav", np.r_[intro, np.zeros(1600), noisy / 10]), tmp_path / f"out{suffix}"
    assert taer("enhance", source, "-o", target, "--keep", "0:00-0:02", "--loudness", -20) == (0, "")
    y = load(target)
    if suffix == ".wav":
        np.testing.assert_array_equal(sf.read(target)[0][:32000], sf.read(source)[0][:32000])
    assert level_db(y[:32000]) == pytest.approx(level_db(intro), abs=0.1)
    assert lufs(resample(y[33600:], 16000, 48000)) == pytest.approx(-20, abs=0.5)
    assert true_peak_db(y[36000:]) < -1


def test_a_mix_keeps_the_mixed_input(noisy):
    y = enhance(np.stack([noisy, noisy], 1)[:32000], model=LIVE, channels="mix", keep="1-")
    np.testing.assert_allclose(y[16000:], noisy[16000:32000], atol=1e-3)


def test_the_speechbrain_interface_keeps_too(tmp_path):
    source = write(tmp_path / "in.wav", hiss(8000), subtype="FLOAT")
    y = TaErEnhancer.from_hparams(LIVE).enhance_file(source, keep=[(0.25, None)])
    np.testing.assert_array_equal(y[4000:], hiss(8000)[4000:])


def test_a_stretch_past_the_end_is_refused_before_any_work(taer, tmp_path):
    write(tmp_path / "in/a.wav", hiss(48000))
    short = write(tmp_path / "in/b.wav", hiss(16000))
    status, printed = taer("enhance", tmp_path / "in", "-o", tmp_path / "out", "--keep", "0:00-0:01", "0:02-")
    assert status == 1 and "b.wav ends at 0:01, so 0:02- cannot be kept" in printed
    with pytest.raises(InputError, match="ends at 0:01"):
        enhance_file(short, tmp_path / "out/b.wav", keep="2-3")
    assert not (tmp_path / "out").exists()
