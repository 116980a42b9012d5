"""These tests also run on the light install, so they use nothing that needs torch."""

from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
import soxr

from taer_brain.runtime import Stream, enhance

SPEECH = Path(__file__).parents[2] / "taer_brain/corpora/demo_speech/john_00.ogg"


@pytest.fixture(scope="session")
def call():
    """Makes two seconds of noisy 16-bit speech, (samples, channels)."""

    def make(rate, channels=1):
        speech = np.resize(soxr.resample(*sf.read(SPEECH), rate), 2 * rate)
        noise = np.random.default_rng(0).normal(0, 0.02, (len(speech), channels))
        return (32768 * (speech[:, None] / 2 + noise)).astype(np.int16)

    return make


@pytest.fixture(scope="session")
def assert_cleaned():
    """From `start` on, 16-bit `found` is the file result of `noisy`, late by a stream's latency."""

    def check(found, noisy, rate, start=0, **options):
        delay = round(Stream(rate, **options).latency * rate)
        expected = np.pad(32768 * enhance(noisy, rate, "taerband", **options), ((delay, 0), (0, 0)))[: len(noisy)]
        assert found.shape == noisy.shape
        np.testing.assert_allclose(found[start:], expected[start:].clip(-32768, 32767), atol=2)

    return check
