import numpy as np
import pytest

from taer_brain import AudioWarning
from taer_brain.runtime import Stream, enhance
from taer_brain.runtime.mending import Mender
from tests.support import LIVE


def streamed(x):
    stream = Stream()
    return np.concatenate([*map(stream.process, np.array_split(x, 50)), stream.flush()])


@pytest.mark.parametrize(
    ("clean_it", "place", "height"),
    [(enhance, 20000, 1e9), (enhance, 0, -50), (enhance, slice(900, 920), 1e4), (streamed, 20000, -1e5)],
)
def test_a_sample_far_above_the_rest_is_taken_as_zero(noisy, clean_it, place, height):
    harmed, mended = noisy[:32000].copy(), noisy[:32000].copy()
    harmed[place], mended[place] = height, 0
    with pytest.warns(AudioWarning, match="far above the rest"):
        np.testing.assert_array_equal(clean_it(harmed), clean_it(mended))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("bits", [1, 16, 24, 32])
@pytest.mark.parametrize("lead", [0, 1])
def test_floats_in_the_range_of_integers_are_sound(clean, bits, lead, live):
    """After silence or dither, the sound starts in the middle of a word."""
    x = (np.r_[np.resize([lead, -lead], 5000) / 2**15, clean[np.abs(clean).argmax() :]] * 2 ** (bits - 1))[:, None]
    mend = Mender(live)
    assert all(mend(block) is block for block in np.array_split(x.astype(np.float32), 200 if live else 2))


def test_the_limit_does_not_bring_a_bad_sample_back(noisy):
    x = np.stack([noisy, noisy], 1)[:16000].copy()
    x[8000, 1] = 1e9
    with pytest.warns(AudioWarning, match="taken as zero"):
        assert np.abs(enhance(x, model=LIVE, max_attenuation=6)).max() < 1
