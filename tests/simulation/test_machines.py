import numpy as np
import pytest
from scipy import signal, stats

from taer_brain.simulation import machines
from taer_brain.simulation.backgrounds import Backgrounds
from tests.support import Loop, hiss


def peak_db(x):
    """How far the strongest bin of the loudest frame stands above that frame's median."""
    powers = signal.spectrogram(x, window="hann", nperseg=1024)[2]
    loudest = powers[:, powers.sum(0).argmax()]
    return 10 * np.log10(loudest.max() / np.median(loudest))


@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("hops", [1, 7, 300])
@pytest.mark.parametrize("make", [machines.machine, machines.tune])
def test_any_machine_is_finite_and_as_long_as_asked(rate, hops, make):
    samples = hops * rate // 100
    for seed in range(12):
        sound = make(samples, np.random.default_rng(seed), rate)
        assert sound.shape == (samples,)
        assert np.isfinite(sound).all()


def test_tones_have_a_pitch_and_strokes_are_sudden():
    rngs = [np.random.default_rng(seed) for seed in range(9)]
    assert np.median([peak_db(machines.tones(64000, rng, 16000)) for rng in rngs]) > 25
    assert np.median([stats.kurtosis(machines.strokes(64000, rng, 16000)) for rng in rngs]) > 5


@pytest.mark.parametrize(
    ("shares", "least", "most"), [({}, 0, 3), ({"machine_share": 1}, 12, 20), ({"instrument_share": 1}, 12, 20)]
)
def test_the_shares_put_machines_and_instruments_in_place_of_recordings(shares, least, most):
    noise = Loop(hiss(16000))
    backgrounds = Backgrounds(noise, noise, 16000, 0, 0, 0, **shares)
    pitched = [peak_db(np.diff(backgrounds.source(np.random.default_rng(seed), 32000))) > 25 for seed in range(20)]
    assert least <= sum(pitched) <= most
