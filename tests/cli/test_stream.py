import numpy as np
import pytest

from taer_brain.audio.reading import resample
from taer_brain.runtime import enhance
from tests.support import TAER, error_db, hiss, shell


def converted(data, source, target):
    return shell("ffmpeg", "-f", source, "-i", "-", "-f", target, "-", input=data)


@pytest.mark.parametrize(("law", "scale"), [("mulaw", 0.5), ("alaw", 0.5), ("mulaw", 5), ("alaw", 5)])
def test_a_telephone_line_that_ffmpeg_coded_is_cleaned_at_8_khz(noisy, law, scale):
    x = resample(noisy, 16000, 8000).astype("<f4")
    line = converted((scale * x / np.abs(x).max()).clip(-1, 1).tobytes(), "f32le", law)
    output = shell(*TAER, "stream", "--format", law, input=line)
    heard, found = (np.frombuffer(converted(data, law, "f32le"), "<f4") for data in (line, output))
    assert error_db(found, enhance(heard, 8000, "taerband").clip(-1, 1)) < -33  # G.711 itself has about -37 dB


@pytest.mark.parametrize(("flags", "mode"), [([], "linked"), (["--each"], "each")])
def test_stereo_is_linked_unless_each_is_asked_for(noisy, flags, mode):
    x = (noisy[:, None] * [1, 0.1] + hiss(len(noisy), 2) / 10).astype("<f4")
    output = shell(*TAER, "stream", "--channels", 2, "--format", "f32", *flags, input=x.tobytes())
    assert error_db(np.frombuffer(output, "<f4").reshape(-1, 2), enhance(x, 16000, "taerband", channels=mode)) < -80
