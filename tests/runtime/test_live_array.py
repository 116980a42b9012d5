import copy
import pickle

import numpy as np
import pytest

from taer_brain import InputError, ModelError, TaErEnhancer
from taer_brain.engines.eager import Eager
from taer_brain.engines.graph import Graph
from taer_brain.framing import BINS
from taer_brain.runtime import Stream, enhance, process_streams
from taer_brain.spatial.tracking import Tracker, TrackingSettings
from taer_brain.storage.sources import SHIPPED
from tests.support import LIVE, distant, hiss, level_db, save_model, si_snr, stoi


def live(x, rate=16000, **options):
    stream = Stream(rate, channels="beamform", **options)
    return np.concatenate([stream.process(x), stream.flush()])


@pytest.fixture(scope="module")
def scene(clean):
    """B-format, and the STOI of the mono model on its W."""
    x = distant([clean]).noisy
    return x, stoi(enhance(x[:, 0], model=LIVE), clean)


@pytest.mark.parametrize("microphones", [None, 2, 16])
def test_it_beats_the_mono_model_from_a_cold_start(clean, microphones):
    x = distant([clean], microphones=microphones).noisy
    assert stoi(live(x), clean) > stoi(enhance(x[:, 0], model=LIVE), clean) + 0.02


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_blocks_do_not_matter_and_the_latency_is_the_usual(scene, rate):
    x, stream = scene[0][4000 : 4000 + rate // 2], Stream(rate, channels="beamform")
    assert stream.latency == Stream(rate).latency
    parts, given = [], 0
    for block in np.split(x, np.cumsum(np.random.default_rng(rate).integers(0, 700, 20))):
        parts.append(stream.process(block))
        given += len(block)
        assert 0 <= given - sum(map(len, parts)) <= stream.latency * rate
    np.testing.assert_allclose(np.concatenate([*parts, stream.flush()]), live(x, rate), atol=1e-5)


def test_a_beam_that_has_run_for_years_steers_like_a_new_one():
    new, old = (Tracker(2, TrackingSettings()) for _ in range(2))
    old.frame = 10**9 * old.history.shape[1] * old.stacks.shape[1] * old.settings.interval
    for spectrum in hiss(30 * BINS, 4).reshape(30, BINS, 2, 2) @ [1, 1j]:
        np.testing.assert_array_equal(old.steer(spectrum), new.steer(spectrum))
        old.learn(spectrum[:, 0])
        new.learn(spectrum[:, 0])


def test_the_refined_filter_is_close_to_the_exact_one():
    rng = np.random.default_rng(0)
    talker, noise = rng.standard_normal((2, 200, BINS, 1, 2)) @ [1, 1j]
    places = np.exp(2j * np.pi * rng.random((2, BINS, 4)))
    tracker = Tracker(4, TrackingSettings())
    for frame, spectrum in enumerate(talker * places[0] + noise * places[1]):
        tracker.steer(spectrum)
        tracker.learn(talker[frame - 1, :, 0] * places[0, :, 0])
    inputs = tracker.filter.shape[1]
    loaded = tracker.field * (1 + np.eye(inputs) * (tracker.settings.prior / (tracker.count[..., None] + 1)))
    direction = np.pad(tracker.talker, ((0, 0), (0, inputs - 4)))
    exact = np.linalg.solve(loaded, direction[..., None])[..., 0]
    exact *= direction[:, :1].conj() / (direction.conj() * exact).sum(1, keepdims=True)
    assert np.linalg.norm(tracker.filter - exact) < 0.15 * np.linalg.norm(exact)


FAULTS = {
    "duplicated": lambda x: x[:, [0, 1, 0, 3]],
    "clipped": lambda x: np.c_[x[:, :3], np.sign(x[:, 3]) / 50],
    "after silence": lambda x: np.pad(x, ((16000, 0), (0, 0))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_leaves_it_above_the_mono_model(scene, clean, fault):
    x, mono = scene
    assert stoi(live(FAULTS[fault](x))[-len(x) :], clean) > mono


def test_the_level_does_not_matter_and_silence_stays_silence(scene):
    x = scene[0][:16000]
    for gain in (1e-4, 3e4):
        assert si_snr(live(x * gain), live(x)) > 40
    muted = live(np.pad(x, ((8000, 8000), (0, 0))))
    assert not muted[:7500].any()
    assert level_db(muted[-4000:]) < level_db(x) - 60


def test_it_follows_a_new_talker_within_two_seconds(clean):
    second = np.resize(clean, 64000)
    x = distant([clean[::-1].copy(), second], seed=1).noisy
    assert stoi(live(x)[-32000:], second[-32000:]) > stoi(enhance(x[:, 0], model=LIVE)[-32000:], second[-32000:]) + 0.04


def test_graphs_and_torch_agree(scene):
    x = scene[0][:12000]
    for model in (
        Graph(SHIPPED / "taerband/graph-16000.onnx"),
        Eager(TaErEnhancer.from_hparams("taerband").mods.enhance_model),
    ):
        assert si_snr(live(x, model=model), live(x)) > 40


def test_copies_go_on_alone_or_together(scene):
    stream, (first, second) = Stream(channels="beamform"), np.split(scene[0][:8000], 2)
    stream.process(first)
    copies = [copy.copy(stream), pickle.loads(pickle.dumps(stream))]
    expected = stream.process(second)
    np.testing.assert_array_equal(process_streams(copies, [second, second]), [expected, expected])
    assert copies[0].speech_probability == stream.speech_probability > 0


def test_one_channel_is_the_mono_stream():
    np.testing.assert_allclose(live(hiss(4000)), enhance(hiss(4000), model=LIVE), atol=2e-5)


def test_more_microphones_than_the_limit_are_refused():
    with pytest.raises(InputError, match="at most 16"):
        live(hiss(160, 17))


def test_models_that_cannot_are_refused_at_once(released_graph, tmp_path):
    save_model(tmp_path / "array", channels=4, beams=1)
    with pytest.raises(ModelError, match="export it again"):
        Stream(model=released_graph, channels="beamform")
    with pytest.raises(InputError, match="taerband, with channels beamform"):
        Stream(model=tmp_path / "array")
