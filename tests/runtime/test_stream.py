import numpy as np
import pytest

from taer_brain import AudioWarning, InputError
from taer_brain.runtime import Stream, enhance, load_model
from tests.support import LIVE, hiss, save_model

RATES = [8000, 11025, 16000, 16001, 22050, 44100, 48000, 192000]


@pytest.mark.parametrize("seed", range(48))
def test_any_blocks_equal_the_whole_and_keep_the_latency(seed):
    rng = np.random.default_rng(seed)
    rate = RATES[seed % 8] if seed < 40 else int(rng.integers(8000, 20000))
    samples = rng.choice([0, 1, 159, 160, 321]) if seed < 8 else rng.integers(rate // 2)
    sizes = rng.integers(0, rng.choice([3, 200, 2000]), 30)
    x, limit = hiss(samples, rng.integers(1, 4)), rng.choice([None, 9])
    stream, parts, given_count = Stream(rate, max_attenuation=limit), [], 0
    for block in np.split(x, np.cumsum(sizes, dtype=int)):
        parts.append(stream.process(block))
        given_count += len(block)
        assert 0 <= given_count - sum(map(len, parts)) <= stream.latency * rate
    found = np.concatenate([*parts, stream.flush()])
    assert found.shape == x.shape
    np.testing.assert_allclose(found, enhance(x, rate, max_attenuation=limit, model=LIVE), atol=2e-5)


def test_streams_on_one_model_are_independent(noisy):
    model, signals = load_model(), np.stack([noisy[:8000], hiss(8000)])
    streams = [Stream(model=model), Stream(model=model)]
    streams[0].process(hiss(500))
    streams[0].reset()
    parts = [[s.process(b) for s, b in zip(streams, blocks, strict=True)] for blocks in np.split(signals, 50, 1)]
    found = np.concatenate([*parts, [stream.flush() for stream in streams]], 1)
    np.testing.assert_allclose(found, [enhance(x, model=LIVE) for x in signals], atol=2e-5)


def test_a_caller_may_reuse_its_buffer(noisy):
    stream, buffer, parts = Stream(48000, max_attenuation=6), np.zeros(100, np.float32), []
    for block in noisy[:6000].reshape(-1, 100):
        buffer[:] = block
        parts.append(stream.process(buffer))
    found = np.concatenate([*parts, stream.flush()])
    np.testing.assert_allclose(found, enhance(noisy[:6000], 48000, max_attenuation=6, model=LIVE), atol=2e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30, -1e30])
def test_a_bad_sample_becomes_zero(noisy, bad):
    damaged, mended = noisy[:8000].copy(), noisy[:8000].copy()
    damaged[100], mended[100] = bad, 0
    with pytest.warns(AudioWarning, match="taken as zero"):
        found = Stream().process(damaged)
    np.testing.assert_array_equal(found, Stream().process(mended))


def test_what_cannot_stream_is_refused(tmp_path):
    save_model(tmp_path / "model", causal=False)
    with pytest.raises(InputError, match="cannot stream"):
        Stream(model=tmp_path / "model")
    with pytest.raises(InputError, match="8000 to 192000"):
        Stream(16)
    stream = Stream()
    stream.process(hiss(10, 2))
    with pytest.raises(InputError, match="the first had 2"):
        stream.process(hiss(10))
