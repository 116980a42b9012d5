import numpy as np
import pytest

from taer_brain.corpora import demo
from taer_brain.evaluation.metrics import Signals
from taer_brain.runtime import enhance
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms.shoeboxes import RoomSpec
from taer_brain.spatial.algebra import Transform
from taer_brain.spatial.oracles import oracle_beamformers
from taer_brain.spatial.wiener import wiener_stage
from tests.support import hiss, level_db, si_snr


def record(dry, seed, early_samples=320, rt60=0.35):
    """B-format, and the talker's early sound at each channel."""
    room = RoomSpec("ambisonic", (rt60, rt60), (1.5, 2.5)).draw(generator(seed, "room", 0, 0))
    heard = room.image(dry)[:, :4]
    noise = room.image(demo.noise("array", len(dry)), 1)[:, :4]
    noise *= 10 ** ((level_db(heard[:, 0]) - level_db(noise[:, 0]) - 3) / 20)
    return (heard + noise).astype(np.float32), room.image(dry, taps=room.arrival + early_samples)[:, :4]


@pytest.fixture(scope="module")
def dry():
    return np.concatenate([audio for _, audio, _ in demo.utterances("john", 2)])


@pytest.fixture(scope="module")
def scene(dry):
    return record(dry, 0)


def stoi(estimate, early):
    return Signals(estimate, early[:, 0]).stoi


@pytest.mark.parametrize("model", [None, "taerband"])
def test_it_beats_the_raw_and_the_mono_enhanced_reference(scene, model):
    x, early = scene
    found = stoi(enhance(x, model=model, channels="beamform"), early)
    assert found > max(stoi(x[:, 0], early), stoi(enhance(x[:, 0]), early)) + 0.04


@pytest.mark.parametrize("rt60", [0.12, 0.35])
def test_dereverberation_does_not_eat_the_talker(dry, rt60):
    """Reflections are meant to go, so the direct sound is the measure. In the dry room it is nearly all there is."""
    x, direct = record(dry, 0, early_samples=16, rt60=rt60)
    assert level_db(enhance(x, channels="beamform")) == pytest.approx(level_db(direct[:, 0]), abs=3)


def test_channel_order_and_gains_do_not_matter(scene):
    x = scene[0]
    ambix = enhance(x, channels="beamform")
    assert si_snr(enhance(x[:, [0, 3, 1, 2]] * [0.5**0.5, 1, 1, 1], channels="beamform"), ambix) > 20  # FuMa
    assert si_snr(enhance(x[:, [2, 1, 0, 3]], channels="beamform", reference=2), ambix) > 40


@pytest.mark.parametrize("fault", ["duplicated", "clipped"])
def test_a_faulty_channel_does_no_harm(scene, fault):
    x, early = scene[0].copy(), scene[1]
    x[:, 2] = {"duplicated": x[:, 0], "clipped": np.sign(x[:, 2])}[fault]
    assert stoi(enhance(x, channels="beamform"), early) > stoi(x[:, 0], early) + 0.03


@pytest.mark.parametrize("samples", [0, 1, 200, 3000])
def test_silence_and_short_input(samples):
    assert not enhance(np.zeros((samples, 4)), channels="beamform").any()
    y = enhance(hiss(samples, 8), 48000, channels="beamform", second_pass=True)
    assert y.shape == (samples,)
    assert (np.abs(y) < 0.5).all()


def test_the_filter_follows_a_talker_who_moves(dry):
    long = np.resize(dry, 16000 * 11)
    (first, early_first), (second, early_second) = record(long, 1), record(long, 2)
    parts = np.split(enhance(np.concatenate([first, second]), channels="beamform"), 2)
    assert stoi(parts[0], early_first) > stoi(first[:, 0], early_first) + 0.04
    assert stoi(parts[1], early_second) > stoi(second[:, 0], early_second) + 0.04


def test_the_filters_cancel_a_source_that_two_microphones_can_tell_apart(clean):
    speech = clean[:, None] * [1, 0.5]
    mixture = speech + hiss(len(clean), 1) * [1, -1]
    for output in (*oracle_beamformers(mixture, speech).values(), wiener_stage(mixture, clean)):
        assert si_snr(output, clean) > 35


def test_the_transform_reconstructs():
    x, transform = hiss(1234, 1), Transform(512, 128)
    np.testing.assert_allclose(transform.inverse(transform.forward(x)[..., 0], len(x)), x[:, 0], atol=1e-6)
