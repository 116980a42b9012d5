"""The C library is a second form of the model, so it is held to torch."""

import os
import struct
import subprocess
import zlib
from functools import cache

import numpy as np
import pytest
import torch

from taer_brain.engines.eager import Eager
from taer_brain.export.native import to_native
from taer_brain.framing import FULL_BAND_RATES
from taer_brain.runtime import Stream, enhance
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import CORE_FILE, SHIPPED
from tests.support import TINY, error_db, hiss, shell, stirred

CLOSE_DB = -60
TELEPHONE_DELAY = 224
LIVE, OFFLINE, FOCUS = "taerband", "taerband-offline", "taerband-focus"
LATE_ORDER = -2


@cache
def checkpoint(name):
    return storage.load(SHIPPED / name).model


def in_torch(model, x, rate=16000, order=None):
    return Eager(model, order).whole(x[:, None], rate)


@pytest.fixture
def drive(program):
    """Returns the output without its delay, and the last speech probability. A `block` of 0 takes the signal whole."""

    def run(weights, x, rate=16000, order=-1, block=400, limits=(), kernels="", waits=False):
        path = SHIPPED / weights / CORE_FILE if isinstance(weights, str) else weights
        delay = (TELEPHONE_DELAY if rate == 8000 else rate // 50) + waits * rate // 50 if block else 0
        padded = np.concatenate([x, np.zeros((delay, *x.shape[1:]), np.float32)])
        command = [*program("drive"), path, rate, x.shape[1] if x.ndim == 2 else 1, order, block, *limits]
        output = shell(*command, input=padded.tobytes(), env=os.environ | {"TAER_KERNELS": kernels})
        floats = np.frombuffer(output, np.float32)
        y = floats[:-2].reshape(padded.shape)
        assert floats[-2] == delay
        assert not y[:delay].any()
        return y[delay:], floats[-1]

    return run


@pytest.fixture
def refusal(program):
    def run(path, rate=16000, channels=1, order=-1, *limits):
        command = [*program("drive"), *map(str, (path, rate, channels, order, 160, *limits))]
        done = subprocess.run(command, input=bytes(4000), capture_output=True, timeout=60, check=False)
        assert done.returncode == 2, done.stderr
        return done.stderr.decode()

    return run


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "tiny.taer").write_bytes(to_native(stirred("TaErBand", **TINY)))
    return tmp_path / "tiny.taer"


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("rate", FULL_BAND_RATES)
@pytest.mark.parametrize(("name", "block"), [(LIVE, 700), (OFFLINE, 0)])
def test_every_rate_and_order_equals_torch(drive, noisy, name, block, rate, order):
    x = noisy[8000 : 8007 + rate // 4]
    assert error_db(drive(name, x, rate, order, block)[0], in_torch(checkpoint(name), x, rate, order)) < CLOSE_DB


@pytest.mark.parametrize("kernels", ["portable", "avx2", "avx512"])
@pytest.mark.parametrize(
    "settings",
    [
        {"order": 0, "width": 4, "full_width": 2, "taps": 1},
        {"order": 5, "width": 12, "full_width": 37, "taps": 3, "full_band": True, "detect_speech": True},
        {"order": 2, "width": 68, "full_width": 300, "taps": 5, "detect_speech": True},
        {"order": 2, "width": 20, "full_width": 9, "taps": 1, "full_band": True, "both_ways": True},
    ],
    ids=lambda settings: f"width {settings['width']}",
)
def test_random_weights_of_other_sizes_equal_torch(drive, tmp_path, noisy, settings, kernels):
    model, path, x = stirred("TaErBand", **settings), tmp_path / "model.taer", noisy[8000:12000]
    path.write_bytes(to_native(model))
    rate = 44100 if model.top_band else 16000
    y, speech = drive(path, x, rate, block=400 * model.causal, kernels=kernels)
    assert error_db(y, in_torch(model, x, rate)) < CLOSE_DB
    if model.detector:
        heard = np.pad(x, (0, rate // 50))
        logits = model.analyse(torch.tensor(heard[None]), rate=rate).speech.detach()
        assert speech == pytest.approx(logits[len(heard) // (rate // 100) - 1].sigmoid().item(), abs=1e-4)
    elif model.causal:
        assert speech == -1


@pytest.mark.parametrize(("rate", "block"), [(16000, 300), (16000, 0), (44100, 700), (48000, 0)])
@pytest.mark.parametrize(("name", "order", "number"), [(LIVE, LATE_ORDER, 4), (FOCUS, -1, 4), (FOCUS, 3, 3)])
def test_the_late_order_and_the_nearest_voice_equal_torch(drive, noisy, name, order, number, rate, block):
    x = np.concatenate([np.zeros(500, np.float32), noisy[8000:16007], noisy[20000:26000] / 4])
    y = drive(name, x, rate, order, block, waits=number == 4)[0]
    assert error_db(y, in_torch(checkpoint(name), x, rate, number)) < CLOSE_DB


@pytest.mark.parametrize("kernels", ["portable", "avx512"])
@pytest.mark.parametrize(("order", "taps", "full_width"), [(0, 1, 2), (2, 7, 37)])
def test_both_equal_torch_with_random_weights(drive, tmp_path, noisy, kernels, order, taps, full_width):
    model = stirred("TaErBand", order=order, width=12, full_width=full_width, taps=taps, late_order=True, nearest=True)
    (tmp_path / "model.taer").write_bytes(to_native(model))
    x = np.concatenate([noisy[8000:12000], np.zeros(999, np.float32), 1e3 * noisy[8000:12000]])
    y = drive(tmp_path / "model.taer", x, kernels=kernels, waits=True)[0]
    assert error_db(y, in_torch(model, x)) < CLOSE_DB


@pytest.mark.parametrize("block", [0, 300])
@pytest.mark.parametrize("rate", [8000, 16000])
def test_the_link_and_the_limit_wait_with_the_late_order(monkeypatch, drive, noisy, rate, block):
    monkeypatch.setattr("taer_brain.runtime.channels.core", lambda: None)
    x = noisy[8000:20077, None] * np.float32([1, -0.2]) + hiss(12077, 2) / 10
    heard = np.pad(x, ((0, 400 if block else 0), (0, 0)))  # a stream is not told where it ends
    expected = enhance(heard, rate, Eager(checkpoint(LIVE), 4), max_attenuation=12 if block else None)[: len(x)]
    y = drive(LIVE, x, rate, LATE_ORDER, block, limits=(0, 12), waits=True)[0]
    for part in (slice(None), slice(200), slice(-100, None)):
        assert error_db(y[part], expected[part]) < CLOSE_DB


@pytest.mark.parametrize(("scale", "offset"), [(1e-8, 0), (2.0**31, 0), (1, 0.5)])
def test_any_level_and_offset_equals_torch(drive, noisy, scale, offset):
    x = noisy[8000:16000] * np.float32(scale) + np.float32(offset)
    assert error_db(drive(LIVE, x)[0], in_torch(checkpoint(LIVE), x)) < CLOSE_DB


@pytest.mark.parametrize(("name", "block"), [(LIVE, 400), (OFFLINE, 0)])
def test_silence_gives_silence_and_a_long_pause_equals_torch(drive, noisy, name, block):
    x = np.concatenate([np.zeros(3200, np.float32), noisy[8000:12000], np.zeros(70000, np.float32), noisy[8000:12000]])
    y = drive(name, x, order=1, block=block)[0]
    assert not y[:3000].any()
    assert error_db(y, in_torch(checkpoint(name), x, order=1)) < CLOSE_DB


@pytest.mark.parametrize("length", [0, 1, 159, 160, 161])
def test_a_whole_signal_may_be_short(drive, length):
    x = hiss(length)
    np.testing.assert_allclose(drive(OFFLINE, x, block=0)[0], in_torch(checkpoint(OFFLINE), x), atol=1e-6)


@pytest.mark.parametrize(("rate", "first"), [(16000, 0), (8000, 1)])
def test_block_sizes_change_nothing(drive, rate, first):
    x = hiss(2000)
    outputs = [drive(LIVE, x, rate, block=block)[0] for block in (first, 2, 161, 5000)]
    np.testing.assert_array_equal(outputs[1:], outputs[:1] * 3)


@pytest.mark.parametrize("block", [0, 400])
@pytest.mark.parametrize("rate", [8000, 16000])
def test_bad_samples_are_taken_as_zero(drive, block, rate):
    mended = hiss(2000)
    damaged, places = mended.copy(), [0, 500, 501, 1999]
    damaged[places], mended[places] = [np.nan, np.inf, -np.inf, 1e30], 0
    found, expected = (drive(LIVE, x, rate, block=block, limits=(0, 10))[0] for x in (damaged, mended))
    np.testing.assert_array_equal(found, expected)


def test_the_limit_holds_from_the_start_and_glides_as_in_python(drive):
    x, limits = hiss(6000), {0: 6, 1000: 0, 2000: np.inf, 2200: 12, 4000: 20}
    stream, expected = Stream(model=Eager(checkpoint(LIVE))), []
    for block, limit in zip(np.split(x, list(limits)[1:]), limits.values(), strict=True):
        stream.max_attenuation = limit
        expected.append(stream.process(block))
    y = drive(LIVE, x, limits=[word for pair in limits.items() for word in pair])[0]
    assert error_db(y, np.concatenate([*expected, stream.flush()])) < CLOSE_DB
    np.testing.assert_array_equal(y[1280:1760], x[1280:1760])


@pytest.mark.parametrize(("name", "block", "rate"), [(LIVE, 400, 16000), (LIVE, 400, 44100), (OFFLINE, 0, 48000)])
def test_channels_are_linked_as_in_numpy(monkeypatch, drive, noisy, name, block, rate):
    """Two hold one voice, the third another, and the last is dead."""
    monkeypatch.setattr("taer_brain.runtime.channels.core", lambda: None)
    voice = noisy[8000 : 8000 + 90 * rate // 100 + 77]
    x = np.stack([voice, -0.1 * voice, voice[::-1], voice], 1) + hiss(len(voice), 4) / 10
    x[:, 3] = 0
    y, model = drive(name, x, rate, block=block)[0], Eager(checkpoint(name))
    linked, apart = (enhance(x, rate, model, channels=mode) for mode in ("linked", "each"))
    assert max(error_db(y[:, channel], linked[:, channel]) for channel in range(3)) < CLOSE_DB
    assert error_db(y[-77:], linked[-77:]) < CLOSE_DB
    assert error_db(y[:, 1], apart[:, 1]) > -30
    assert not y[:, 3].any()


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(("name", "block"), [(LIVE, 300), (LIVE, 0), (OFFLINE, 0)])
def test_a_telephone_s_rate_equals_python(drive, noisy, name, block, channels):
    x = noisy[8000:24054:2, None] * np.float32([1, -0.3][:channels]) + hiss(8027, channels) / 10
    heard = np.pad(x, ((0, TELEPHONE_DELAY if block else 0), (0, 0)))  # a stream is not told where it ends
    expected = enhance(heard, 8000, Eager(checkpoint(name)))[: len(x)]
    y = drive(name, x, 8000, block=block)[0]
    for part in (slice(None), slice(100), slice(-100, None)):
        assert error_db(y[part], expected[part]) < CLOSE_DB


@pytest.mark.parametrize("length", [0, 1, 31, 81])
def test_a_short_signal_at_a_telephone_s_rate_needs_no_full_band(drive, tiny, length):
    x = hiss(length)
    expected = enhance(x, 8000, Eager(stirred("TaErBand", **TINY))) if length else x
    np.testing.assert_allclose(drive(tiny, x, 8000, block=0)[0], expected, atol=1e-5)


def test_the_limit_at_a_telephone_s_rate_glides_over_the_unfiltered_input(drive):
    x, start = hiss(3000), 1000
    cleaned = drive(LIVE, x, 8000)[0]
    y = drive(LIVE, x, 8000, limits=(0, 12, start + TELEPHONE_DELAY, 0))[0]
    share = np.interp(np.arange(len(x)), [start, start + 239], [10 ** (-12 / 20), 1])
    np.testing.assert_allclose(y, (1 - share) * cleaned + share * x, atol=1e-6)
    np.testing.assert_array_equal(y[start + 240 :], x[start + 240 :])


def test_the_example_equals_torch(program, noisy):
    x = noisy[8000:16000]
    assert {*b"\n\x1a"} <= {*x.tobytes()}  # which a pipe in text mode would change, or end at
    output = shell(*program("example"), 16000, SHIPPED / LIVE / CORE_FILE, input=x.tobytes())
    assert error_db(np.frombuffer(output, np.float32), in_torch(checkpoint(LIVE), x)) < CLOSE_DB


def test_wrong_settings_are_refused(refusal, tiny):
    assert "resample" in refusal(SHIPPED / LIVE / CORE_FILE, 16001)
    assert "for a full-band model" in refusal(tiny, 48000)
    assert "1 to 64" in refusal(tiny, 16000, 0)
    assert "1 to 64" in refusal(tiny, 16000, 65)
    assert "the order" in refusal(tiny, 16000, 1, 2)
    assert "if the model has one" in refusal(tiny, 16000, 1, LATE_ORDER)
    assert "zero or more" in refusal(tiny, 16000, 1, 1, 0, "nan")
    assert "looks ahead" in refusal(SHIPPED / OFFLINE / CORE_FILE)


def with_word(content, index, word):
    """With a checksum that is right."""
    body = content[: 4 * index] + word + content[4 * index + 4 : -4]
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: b"", "damaged"),
        (lambda content: content[:-4], "damaged"),
        (lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:], "damaged"),
        (lambda content: with_word(content, 3, struct.pack("<I", 2048)), "damaged"),
        (lambda content: with_word(content, 50, struct.pack("<f", np.nan)), "damaged"),
        (lambda content: with_word(content, 1, struct.pack("<I", 3)), "newer format"),
    ],
    ids=["empty", "cut short", "one bit", "another width", "NaN", "newer"],
)
def test_a_damaged_file_is_refused(refusal, tiny, damage, cause):
    tiny.write_bytes(damage(tiny.read_bytes()))
    assert cause in refusal(tiny)


def test_a_path_that_is_no_file_is_refused(refusal, tmp_path):
    assert "cannot be read" in refusal(tmp_path / "absent.taer")
    assert "cannot be read" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("parts", "rounds"), [({"both_ways": True}, 1500), ({"late_order": True, "nearest": True}, 300)]
)
def test_the_loader_stands_fuzzing(program, tiny, parts, rounds):
    tiny.write_bytes(to_native(stirred("TaErBand", order=1, width=4, full_width=2, detect_speech=True, **parts)))
    assert rounds / 15 < int(shell(*program("fuzz"), tiny, rounds)) < rounds * 14 / 15
