import numpy as np
import pytest
from scipy import fft, signal

from taer_brain.simulation.rooms.acoustics import LEAD, Space
from taer_brain.simulation.rooms.distant import Distant
from taer_brain.simulation.rooms.microphones import SOUND_SPEED, ambisonic, any_convention, directions, spaced
from taer_brain.simulation.rooms.shoeboxes import ARRAYS, RoomSpec, Shoebox
from taer_brain.simulation.settings import DistantSettings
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


@pytest.mark.parametrize("rt60", [0.2, 0.9])
def test_a_shoebox_decays_as_asked_in_every_band(rt60):
    responses = RoomSpec("line", (rt60, rt60), (2, 4)).draw(np.random.default_rng(0)).responses
    for hertz in (1000, 6000):
        found = np.mean([decay_seconds(response, hertz) for response in np.hstack(responses).T])
        assert found == pytest.approx(rt60, rel=0.2)


@pytest.mark.parametrize("array", ARRAYS)
def test_the_direct_sound_is_where_the_room_says(array):
    room = RoomSpec(array, (0.1, 0.1), (0.5, 1.0)).draw(np.random.default_rng(0))
    talker = room.responses[0]
    assert abs(np.abs(talker[:, 0]).argmax() - room.arrival) <= 1
    if array == "ambisonic":  # SN3D: the three figures of eight together equal W
        direct = talker[room.arrival]
        assert np.linalg.norm(direct[1:4]) == pytest.approx(abs(direct[0]), rel=0.05)


def test_a_shoebox_has_the_pulses_of_the_image_method():
    size, centre = np.array([10.0, 10, 4]), np.array([5.0, 5, 1])
    room = Shoebox(size, centre, np.full(4, 0.5), 0.08, ARRAYS["line"])
    response = room.response(centre + np.array([0.5, 0, 0]), np.random.default_rng(0))
    # The line's ends lie 0.65 and 0.35 m from the source, and its middle 0.5 m.
    assert response[[0, 3, 6], : LEAD + 20].sum(1) == pytest.approx([0.5 / 0.65, 1, 0.5 / 0.35], rel=0.07)
    by_floor, kept = np.hypot(2, 0.5), np.exp(-0.161 * 400 / 360 / 0.5 / 2)  # Eyring's, with 400 m3 and 360 m2
    at = LEAD + round((by_floor - 0.5) / SOUND_SPEED * 16000)
    assert response[3, at - 3 : at + 4].sum() == pytest.approx(kept * 0.5 / by_floor, rel=0.1)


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
    shares = {name: 0.5 for name in DistantSettings.model_fields if name.endswith("_share")}
    rooms = Distant(Loop(clean), Loop(hiss(9000)), DistantSettings(**shares))
    noisy, target = rooms.draw(np.random.default_rng(seed), samples)
    assert (noisy.shape, target.shape) == ((samples, 4), (samples,))
    assert np.isfinite(noisy).all()
    assert level_db(target) < level_db(noisy[:, 0]) + 3
    np.testing.assert_array_equal(noisy, rooms.draw(np.random.default_rng(seed), samples).noisy)
