"""What an audio callback or a server of many calls needs of a stream."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from taer_brain import InputError
from taer_brain.audio.reading import resample
from taer_brain.corpora import demo
from taer_brain.runtime import Stream, enhance, load_model, loading, process_streams
from tests.support import LIVE, TAER, hiss, level_db, save_model, shell


def in_blocks(stream, x, size):
    return np.concatenate([stream.process(x[start : start + size]) for start in range(0, len(x), size)])


@pytest.mark.parametrize(("rate", "shape"), [(8000, ()), (16000, ()), (22050, (2,)), (44100, ()), (96000, (1,))])
def test_fixed_blocks_are_as_long_as_given_and_exactly_the_latency_late(rate, shape):
    x, stream = hiss(rate // 2, *shape), Stream(rate, fixed_blocks=True)
    blocks = np.split(x, np.cumsum(np.random.default_rng(rate).choice([0, 1, 7, 128, 480, 1500], 30)))
    outputs = [stream.process(block) for block in blocks]
    assert [y.shape for y in outputs] == [block.shape for block in blocks]
    delay = stream.latency * rate
    assert delay == pytest.approx(round(delay), abs=1e-6)
    expected = np.concatenate([np.zeros((round(delay), *shape)), enhance(x, rate, model=LIVE)])
    np.testing.assert_allclose(np.concatenate([*outputs, stream.flush()]), expected, atol=2e-5)


def test_the_full_band_costs_no_latency():
    assert {Stream(rate).latency for rate in (16000, 24000, 32000, 44100, 48000)} == {0.02}


def test_the_speech_probability_tells_speech_from_pauses(clean):
    voice = np.pad(clean, (32000, 32000 + -len(clean) % 160))
    stream, found = Stream(), []
    for block in (voice + demo.noise("pauses", len(voice))).reshape(-1, 160):
        stream.process(block)
        found.append(stream.speech_probability)
    loud = voice.reshape(-1, 160).std(1) > 0.3 * clean.std()
    assert np.mean(np.array(found)[loud]) > 0.8
    assert np.mean(found[:200] + found[-150:]) < 0.3
    assert 0 <= min(found) <= max(found) <= 1


def test_the_limit_changes_while_running_without_a_click():
    x = (0.1 * np.sin(np.arange(48000) / 3)).astype(np.float32) + hiss(48000) / 10
    stream = Stream(fixed_blocks=True)
    in_blocks(stream, x[:32000], 160)
    stream.max_attenuation = 0
    y, delayed, cleaned = in_blocks(stream, x[32000:], 100), x[31680:-320], enhance(x, model=LIVE)[31680:-320]
    np.testing.assert_array_equal(y[800:], delayed[800:])
    clear = np.abs(delayed - cleaned) > 0.02
    share = ((y - cleaned) / (delayed - cleaned))[clear]
    assert share[0] < 0.02
    assert np.abs(np.diff(share)).max() < 0.05
    with pytest.raises(InputError, match="zero or more"):
        stream.max_attenuation = -1
    assert stream.max_attenuation == 0


def test_a_limit_set_before_the_first_block_holds_from_the_first_sample():
    stream, x = Stream(), hiss(3000)
    stream.max_attenuation = 6
    np.testing.assert_allclose(stream.process(x), Stream(max_attenuation=6).process(x))


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_bytes_are_refused(kind):
    with pytest.raises(InputError, match="frombuffer"):
        Stream().process(kind(bytes(320)))


def test_an_empty_block_neither_fixes_nor_breaks_the_channels():
    stream, x = Stream(), hiss(1000, 2)
    assert stream.process([]).shape == (0,)
    parts = [stream.process(block) for block in (x[:500], [], np.zeros((0, 5)), x[500:])]
    np.testing.assert_allclose(np.concatenate([*parts, stream.flush()]), enhance(x, model=LIVE), atol=2e-5)


@pytest.fixture(params=["shipped", "shipped graphs", "released graph"])
def any_model(request, monkeypatch, released_graph):
    if request.param == "shipped graphs":
        monkeypatch.setattr(loading, "core", lambda: None)
    return load_model(released_graph if request.param == "released graph" else None)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_alone(duplicate, any_model):
    model = duplicate(any_model)
    stream, x = Stream(44100, model, max_attenuation=20, fixed_blocks=True), hiss(9000)
    stream.process(x[:4000])
    twin = duplicate(stream)
    np.testing.assert_array_equal(in_blocks(twin, x[4000:], 441), in_blocks(stream, x[4000:], 441))


@pytest.mark.parametrize("channels", ["each", "beamform"])
@pytest.mark.parametrize("carry", [lambda buffer: buffer, bytes, bytearray], ids=["shared", "read-only", "copied"])
@pytest.mark.parametrize("any_model", ["shipped", "shipped graphs"], indirect=True)
def test_a_pickle_with_out_of_band_buffers_loads_twice(any_model, carry, channels):
    stream, x, buffers = Stream(model=any_model, channels=channels), hiss(3000, 2), []
    stream.process(x[:1000])
    pickled = pickle.dumps(stream, 5, buffer_callback=buffers.append)
    buffers = [carry(buffer.raw()) for buffer in buffers]
    expected = stream.process(x[1000:])
    for _ in range(2):
        np.testing.assert_array_equal(pickle.loads(pickled, buffers=buffers).process(x[1000:]), expected)


@pytest.mark.parametrize("any_model", ["shipped", "shipped graphs"], indirect=True)
def test_a_pickled_stream_names_a_shipped_model_and_does_not_carry_it(any_model):
    pickled = pickle.dumps(Stream(48000, any_model))
    assert len(pickled) < 100_000
    assert pickle.loads(pickled)._model is any_model


def test_threads_share_a_model(any_model):
    signals = hiss(4, 16000)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: in_blocks(Stream(model=any_model), x, 160), signals))
    np.testing.assert_array_equal(found, [in_blocks(Stream(model=any_model), x, 160) for x in signals])


def test_many_streams_equal_each_alone(noisy, released_graph):
    rng, old = np.random.default_rng(0), load_model(released_graph)
    kinds = [{"rate": rate} for rate in (16000, 16000, 16000, 8000, 48000, 48000, 22050, 24000)]
    kinds += [{"fixed_blocks": True, "max_attenuation": 9}, {"order": 1}, {"model": old}, {"model": old}]
    together, alone = ([Stream(**kind) for kind in kinds] for _ in range(2))
    for _ in range(25):
        present = np.flatnonzero(rng.random(len(kinds)) < 0.8)
        blocks = [noisy[rng.integers(9000) :][: rng.choice([0, 50, 160, 480, 700])] for _ in present]
        blocks = [np.stack([x, -x], 1) if number == 2 else x for number, x in zip(present, blocks, strict=True)]
        outputs = process_streams([together[number] for number in present], blocks)
        for number, block, output in zip(present, blocks, outputs, strict=True):
            np.testing.assert_allclose(output, alone[number].process(block), atol=2e-5)
            assert together[number].speech_probability == pytest.approx(alone[number].speech_probability, abs=1e-4)


def test_a_refused_block_advances_no_stream():
    streams, x = [Stream(), Stream()], hiss(800)
    for blocks, cause in (([x, b"00"], "frombuffer"), ([x], "one block for each")):
        with pytest.raises(InputError, match=cause):
            process_streams(streams, blocks)
    with pytest.raises(InputError, match="twice"):
        process_streams(streams[:1] * 2, [x, x])
    np.testing.assert_array_equal(streams[0].process(x), Stream().process(x))


def test_an_array_model_runs_among_many_too(tmp_path):
    save_model(tmp_path / "model", channels=3, full_band=True)
    model, blocks = load_model(tmp_path / "model"), hiss(2, 2000, 3)
    found = process_streams([Stream(32000, model), Stream(32000, model)], blocks)
    np.testing.assert_allclose(found, [Stream(32000, model).process(block) for block in blocks], atol=1e-5)
    assert Stream(model=model).speech_probability is None


def test_the_command_takes_floats_beyond_full_scale(noisy):
    x = 50 * resample(noisy, 16000, 48000).astype("<f4")
    output = np.frombuffer(shell(*TAER, "stream", "--rate", 48000, "--format", "f32", input=x.tobytes()), "<f4")
    assert level_db(output - enhance(x, 48000, model=LIVE)) < level_db(output) - 70
    assert output.max() > 1
