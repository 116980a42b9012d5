"""What we write, another program reads back: over random lengths, rates, layouts and formats."""

import json
import warnings
from zlib import crc32

import av
import numpy as np
import pytest
import soundfile as sf

from taer_brain.audio import writing
from taer_brain.audio.formats import Ceiling
from taer_brain.audio.reading import Reader, resample
from taer_brain.runtime import enhance_file
from tests.meters import true_peak_db
from tests.support import LIVE, hiss, shell, write

RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000)
LAYOUTS = {"mono": 1, "stereo": 2, "3.0": 3, "quad": 4, "5.1": 6}
FOR_LIBSNDFILE = (".wav", ".aiff", ".caf", ".flac", ".ogg", ".opus", ".mp3")
LOSSY = (".ogg", ".opus", ".mp3", ".m4a", ".weba", ".ac3")
# FFmpeg decodes these to the end of a packet of so many samples.
PADDED = {".m4a": 1024, ".ac3": 1536}
SUFFIXES = sorted({*FOR_LIBSNDFILE, *LOSSY, ".mka", ".wv"})


def decoded(path):
    """By the system's FFmpeg, which is not the one that wrote the file."""
    stream = json.loads(shell("ffprobe", "-show_streams", "-of", "json", path))["streams"][0]
    data = shell("ffmpeg", "-i", path, "-f", "f32le", "-")
    return np.frombuffer(data, "<f4").reshape(-1, stream["channels"]), int(stream["sample_rate"]), stream


def source_for(suffix, rng, folder, make_sound):
    rate, layout = int(rng.choice(RATES)), str(rng.choice([*LAYOUTS][: 2 if suffix == ".mp3" else None]))
    x = make_sound(rate, LAYOUTS[layout]).astype(np.float32)
    with av.open(folder / "in.wav", "w") as file:
        frame = av.AudioFrame.from_ndarray(x.reshape(1, -1), "flt", layout)
        frame.rate, stream = rate, file.add_stream("pcm_s24le", rate, layout=layout)
        file.mux([*stream.encode(frame), *stream.encode()])
    return folder / "in.wav", x.shape, rate


def check_length(path, shape, rate):
    """Returns the sound."""
    y, new_rate, stream = decoded(path)
    expected, slack = shape[0] * new_rate / rate, new_rate / rate if new_rate != rate else 0
    assert y.shape[1] == shape[1]
    assert -slack - 256 * (path.suffix == ".ac3") <= len(y) - expected <= slack + PADDED.get(path.suffix, 0)
    if path.suffix == ".m4a":
        assert stream["duration_ts"] == pytest.approx(expected, abs=slack)
    if path.suffix in FOR_LIBSNDFILE:
        again, own_rate = sf.read(path)
        assert len(again) == sf.info(path).frames == pytest.approx(shape[0] * own_rate / rate, abs=slack)
    return y


@pytest.fixture(autouse=True)
def only_expected_warnings():
    warnings.filterwarnings("ignore", ".*(Hz, because|stays in sync|limited to full scale|the channel layout)")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_length_is_read_back(tmp_path, suffix):
    rng = np.random.default_rng(crc32(suffix.encode()))
    # From 10 ms to 3 s. Silence packs into few pages and packets, and the last is beyond full scale.
    for shortest, longest, peak in ((0.01, 0.03, 0.5), (0.03, 0.4, 0.5), (0.4, 3, 0), (0.4, 1.5, 1.5)):
        seconds = rng.uniform(shortest, longest)

        def sound(rate, channels, seconds=seconds):
            x = resample(hiss(round(2000 * seconds), channels), 2000, rate)
            return x / np.abs(x).max() * 0.9

        source, shape, rate = source_for(suffix, rng, tmp_path, sound)
        with Reader(source) as reader:
            writing.write(tmp_path / f"out{suffix}", [peak / 0.9 * reader.read()], reader, shape[1])
        assert np.abs(check_length(tmp_path / f"out{suffix}", shape, rate)).max() <= min(1, 1.5 * peak) + 1e-3


@pytest.mark.parametrize(
    ("suffix", "kilobits"),
    [*((suffix, None) for suffix in (*LOSSY, ".flac")), (".m4a", 12), (".opus", 8), (".mp3", 16)],
)
def test_a_finished_level_keeps_its_ceiling_as_decoded(tmp_path, clean, suffix, kilobits):
    rng = np.random.default_rng(crc32(f"{suffix}{kilobits}".encode()))
    speech = clean[: rng.integers(24000, 32000), None]
    source, shape, rate = source_for(
        suffix, rng, tmp_path, lambda rate, channels: resample(speech, 16000, rate) * rng.uniform(0.2, 0.5, channels)
    )
    warnings.filterwarnings("ignore", ".*the nearest that its codec gives")
    bit_rate = kilobits and 1000 * kilobits * shape[1]
    enhance_file(source, tmp_path / f"out{suffix}", LIVE, order=0, loudness=-13 + shape[1] // 2, bit_rate=bit_rate)
    y = check_length(tmp_path / f"out{suffix}", shape, rate)
    assert -6 < true_peak_db(y) <= -1


def test_sound_is_turned_down_only_round_a_peak_that_the_codec_lifts(tmp_path):
    x = hiss(48000, 1) / 2
    x[30000:34000] = 0.79 * np.sign(np.sin(np.arange(4000) / 9))[:, None]
    with Reader(write(tmp_path / "in.wav", x)) as reader:
        for name, ceiling in (("free.mp3", None), ("held.mp3", Ceiling(0.8))):
            writing.write(tmp_path / name, [x], reader, 1, ceiling=ceiling)
    free, held = (decoded(tmp_path / name)[0] for name in ("free.mp3", "held.mp3"))
    assert np.abs(free).max() > 0.85 and 0.6 < np.abs(held).max() < 0.8
    assert held[:24000].std() == pytest.approx(free[:24000].std(), rel=0.01)
