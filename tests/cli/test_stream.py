import subprocess

import numpy as np
import pytest

from taer_brain.audio.limiter import LiveLimiter
from taer_brain.audio.raw import is_encoded
from taer_brain.audio.reading import resample
from taer_brain.cli.stream import CEILING, FORMATS
from taer_brain.runtime import enhance
from tests.support import TAER, error_db, hiss, shell, si_snr


def converted(data, source, target):
    return shell("ffmpeg", "-f", source, "-i", "-", "-f", target, "-", input=data)


@pytest.mark.parametrize(("law", "scale"), [("mulaw", 0.5), ("alaw", 0.5), ("mulaw", 5), ("alaw", 5)])
def test_a_telephone_line_that_ffmpeg_coded_is_cleaned_at_8_khz(noisy, law, scale):
    x = resample(noisy, 16000, 8000).astype("<f4")
    line = converted((scale * x / np.abs(x).max()).clip(-1, 1).tobytes(), "f32le", law)
    output = shell(*TAER, "stream", "--format", law, input=line)
    heard, found = (np.frombuffer(converted(data, law, "f32le"), "<f4") for data in (line, output))
    expected = LiveLimiter(8000, CEILING).apply(enhance(heard, 8000, "taerband"))
    assert error_db(found, expected) < -33  # G.711 itself has about -37 dB


def test_peaks_that_cleaning_restores_are_not_clipped(noisy):
    x = (4 * 32767 * noisy / np.abs(noisy).max()).clip(-32767, 32767).astype("<i2")
    y = np.frombuffer(shell(*TAER, "stream", input=x.tobytes()), "<i2").astype(int)
    free = enhance(x, 16000, "taerband")
    assert (np.abs(free) > 1).sum() > 50 and np.abs(y).max() < 32767
    assert si_snr(y / 32768, free) > 20


@pytest.mark.parametrize("form", ["mp3", "mp2", "adts", "ac3", "wav", "aiff", "au", "matroska", "mpegts", "opus"])
def test_a_file_is_not_taken_for_samples(form):
    bare = ("-id3v2_version", 0) if form == "mp3" else ()
    assert is_encoded(shell("ffmpeg", "-f", "lavfi", "-i", "anoisesrc=d=1:seed=1", *bare, "-f", form, "-"))


@pytest.mark.parametrize("start", [b"", b"\xff\xfb\x90\x00", b"\xff\xfd\xe4\xfe", b"\xff\xf1", b"\x0bw"])
@pytest.mark.parametrize("form", ["s16", "mulaw"])
def test_samples_that_start_like_a_packet_are_taken(noisy, form, start):
    assert not any(is_encoded(start + FORMATS[form].encode(scale * noisy)) for scale in (0, 0.003, 1))


def test_refusals_name_the_cause(taer):
    assert "from 1 to 64" in taer("stream", "--channels", 10**9)[1]
    done = subprocess.run([*TAER, "stream"], input=b"ID3\3" + bytes(999), capture_output=True, check=False)
    assert (done.returncode, done.stdout) == (1, b"") and b"send raw samples" in done.stderr


@pytest.mark.parametrize(("flags", "mode"), [([], "linked"), (["--each"], "each")])
def test_stereo_is_linked_unless_each_is_asked_for(noisy, flags, mode):
    x = (noisy[:, None] * [1, 0.1] + hiss(len(noisy), 2) / 10).astype("<f4")
    output = shell(*TAER, "stream", "--channels", 2, "--format", "f32", *flags, input=x.tobytes())
    assert error_db(np.frombuffer(output, "<f4").reshape(-1, 2), enhance(x, 16000, "taerband", channels=mode)) < -80
