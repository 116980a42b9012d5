import numpy as np
import pytest
from scipy import fft, signal

from taer_brain.simulation.acoustics import LEAD, Space
from taer_brain.simulation.distant import Distant
from taer_brain.simulation.microphones import SOUND_SPEED, ambisonic, any_convention, directions, spaced
from tests.support import Loop, hiss, level_db


def decay_seconds(response, hertz):
    """The reverberation time around a frequency, from -10 to -30 dB of the backward integral."""
    band = signal.sosfilt(signal.butter(4, (0.85 * hertz, 1.15 * hertz), "band", fs=16000, output="sos"), response)
    left = np.cumsum(band[::-1] ** 2)[::-1]
    return 3 * np.sum((left < left[0] / 10) & (left > left[0] / 1000)) / 16000


@pytest.mark.parametrize("rt60", [0.4, 1.2])
def test_a_room_decays_as_asked_and_faster_at_the_top(rt60):
    rng = np.random.default_rng(0)
    space = Space.draw(ambisonic(rng), rt60, rng)
    responses = space.response(space.place(3, rng), rng)
    low, high = (np.mean([decay_seconds(response, hertz) for response in responses]) for hertz in (500, 6000))
    assert low == pytest.approx(rt60, rel=0.2)
    assert high < 0.85 * low
    assert np.abs(responses[:, : LEAD + 4]).sum(0).argmax() == pytest.approx(LEAD, abs=1)


def test_first_order_patterns_break_down_at_high_frequencies():
    rng = np.random.default_rng(0)
    microphones, arrivals = ambisonic(rng), directions(50, rng)
    ideal = np.c_[np.ones(50), arrivals[:, [1, 2, 0]]]

    def error(hertz):
        waves = microphones.gains(arrivals) * np.exp(-2j * np.pi * hertz / 16000 * microphones.delays(arrivals))
        return np.abs(waves @ microphones.encoder.T - ideal).mean()

    assert error(100) < 0.05 < 0.3 < error(7000)


def test_diffuse_noise_has_the_coherence_of_a_diffuse_field():
    microphones = spaced(2, np.random.default_rng(0))
    hertz, coherence = signal.coherence(*fft.irfft(microphones.diffuse(fft.rfft(hiss(2, 64000)))), 16000)
    gap = np.linalg.norm(np.subtract(*microphones.places))
    assert np.abs(coherence - np.sinc(2 * hertz * gap / SOUND_SPEED) ** 2).mean() < 0.05


def test_conventions_cover_reflections_and_keep_w_apart():
    matrices = np.array([any_convention(np.random.default_rng(seed)) for seed in range(20)])
    assert set(np.sign(np.linalg.det(matrices))) == {-1, 1}
    assert (matrices[:, 0] == [1, 0, 0, 0]).all()


@pytest.mark.parametrize("seed", range(8))
def test_any_scene_is_finite_repeatable_and_as_long_as_asked(clean, seed):
    samples = (1, 300, 9000, 20000)[seed % 4]
    rooms = Distant(Loop(clean), Loop(hiss(9000)), **{name: 0.5 for name in vars(Distant) if name.endswith("_share")})
    noisy, target = rooms.draw(np.random.default_rng(seed), samples)
    assert (noisy.shape, target.shape) == ((samples, 4), (samples,))
    assert np.isfinite(noisy).all()
    assert level_db(target) < level_db(noisy[:, 0]) + 3
    np.testing.assert_array_equal(noisy, rooms.draw(np.random.default_rng(seed), samples).noisy)
