import numpy as np
import pytest
import torch

from taer_brain.data.lanes import Drawn, SceneStream, StreamSettings, play
from taer_brain.experiment.transfer import transfer
from taer_brain.models import TaErBand, TaylorNet
from taer_brain.models.stft import to_hops
from taer_brain.runtime import enhance, load_model
from taer_brain.storage import folder as storage
from taer_brain.training.losses import TopBandLoss, speaking
from tests.support import TINY, TINY_FLAGS, hiss, save_model, stirred

QUICK = "--batch_size 2 --segment_seconds 0.4 --valid_scenes 1 --valid_scene_seconds 1".split()
QUICK += ["--longest_scene_seconds", "3"]


@pytest.fixture
def train(taer, sources, tmp_path):
    def run(*flags, output="run"):
        folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / output]
        return taer("train", "--calls", *folders, *QUICK, "--cache_folder", sources / "calls_cache", *flags)

    return run


def newest(run):
    return torch.load(max(run.glob("save/CKPT*/model.ckpt")))


def changed_parts(before, run):
    after = newest(run)
    return {name.split(".")[0] for name, tensor in after.items() if not torch.equal(tensor, before.get(name, -tensor))}


def test_lanes_play_each_scene_in_order_and_mark_its_start():
    scenes = [
        torch.arange(10 * n, 10 * n + count).reshape(-1, 1, 1).expand(-1, 2, 4) for n, count in enumerate([3, 1, 2, 5])
    ]
    lanes = play(map(Drawn, scenes, [True, False, True, False], map(torch.ones, [3, 5, 0, 0])), 2)
    batches = [next(lanes) for _ in range(3)]
    assert [batch.noisy_sig.data[:, 0].tolist() for batch in batches] == [[0, 10], [1, 20], [2, 21]]
    assert [batch.goes_on.tolist() for batch in batches] == [[False, False], [True, False], [True, True]]
    assert [batch.unmuted.tolist() for batch in batches] == [[0], [1], []]
    assert [batch.waited.tolist() for batch in batches] == [[0, 1], [], []]
    assert [batch.leads.tolist() for batch in batches] == [[[0, 0, 1, 1, 1], [1, 1, 1, 1, 1]], [], []]


class Steps:
    """A mixer whose input counts the hops, and whose target is one once somebody talks."""

    hop = 1

    def draw(self, rng, hops, opening_hops):
        return np.arange(hops), (np.arange(hops) >= opening_hops).astype(int)


@pytest.mark.parametrize(("unmute_share", "waiting_share"), [(1, 0), (0, 1)])
def test_talkers_start_at_once_or_hesitate_after_a_mute_or_long_noise(unmute_share, waiting_share):
    settings = StreamSettings(long_scene_share=0, unmute_share=unmute_share, waiting_share=waiting_share)
    stream, rng = SceneStream(Steps(), settings, 200), np.random.default_rng(0)
    drawn = [stream.draw(rng) for _ in range(100)]
    for scene in drawn:
        heard = torch.cat([scene.lead, scene.segments[:, 0].flatten()])
        assert heard.tolist() == list(range(len(heard)))
        assert (len(scene.lead) >= 400) == bool(waiting_share)
        assert scene.unmuted == bool(unmute_share)
        assert scene.segments[0, 1, -1] == 1
    assert 0.2 < np.mean([scene.segments[0, 1, 0] for scene in drawn]) < 0.6


def test_a_scene_that_waits_starts_from_the_state_that_its_noise_leaves(train, monkeypatch):
    led, started, run = [], [], TaylorNet.run

    def watched(model, hops, state, order):
        before = dict(state)
        series = run(model, hops, state, order)
        if torch.is_grad_enabled():
            started.append(before)
        elif model.training:
            led.append(dict(state))
        return series

    monkeypatch.setattr(TaylorNet, "run", watched)
    flags = ["--waiting_share", 1, "--unmute_share", 0, "--longest_scene_seconds", 0.4, "--max_steps", 2]
    assert train(*TINY_FLAGS, *flags)[0] == 0
    assert started[-1].keys() == led[-1].keys()
    for key, entry in started[-1].items():
        assert torch.equal(entry, led[-1][key])


@pytest.mark.parametrize("both_ways", [False, True])
def test_state_is_carried_across_steps_and_epochs_and_a_run_resumes(train, tmp_path, monkeypatch, both_ways):
    carried, run = [], TaylorNet.run

    def watched(model, hops, state, order):
        if torch.is_grad_enabled():
            carried.append(any(entry.any() for entry in state.values()))
        return run(model, hops, state, order)

    monkeypatch.setattr(TaylorNet, "run", watched)
    flags = [*TINY_FLAGS, "--long_scene_share", 1, "--steps_per_epoch", 2, "--mute_share", 0, "--detect_speech"]
    flags += ["--both_ways", both_ways, "--unmute_share", 0, "--waiting_share", 0]
    assert train(*flags, "--max_steps", 3)[0] == 0
    assert carried == [False, True, True]
    assert train(*flags, "--max_steps", 4)[0] == 0
    assert len(carried) == 4
    assert newest(tmp_path / "run")["detector.1.weight"].any()


def test_at_48_khz_only_the_top_band_trains(train, tmp_path):
    before = save_model(tmp_path / "start", full_band=True, detect_speech=True).state_dict()
    assert train("--init", tmp_path / "start", "--sample_rate", 48000, "--max_steps", 2)[0] == 0
    assert changed_parts(before, tmp_path / "run") == {"top_band"}
    assert "--full_band" in train(*TINY_FLAGS, "--sample_rate", 48000, output="narrow")[1]


@pytest.mark.parametrize(("part", "option"), [("post_filter", ["--look_ahead", 1]), ("backward", ["--both_ways"])])
def test_a_look_ahead_trains_on_a_frozen_model_and_runs_as_a_graph(train, tmp_path, part, option):
    before = save_model(tmp_path / "start", full_band=True).state_dict()
    flags = ["--init", tmp_path / "start", *option, "--max_steps", 2]
    assert train(*flags, "--train_only", part)[0] == 0
    assert changed_parts(before, tmp_path / "run") == {part}
    model, x = storage.load(tmp_path / "run/model").model, hiss(5000)
    loaded = load_model(tmp_path / "run/model")
    assert not loaded.causal
    np.testing.assert_allclose(enhance(x, model=loaded), model(torch.from_numpy(x)[None])[0].detach(), atol=1e-5)
    assert "no part filter" in train(*flags, "--train_only", "filter", output="typo")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--sample_rate", 48000, "--snr_weight", 5], "--snr_weight would do nothing"),
        (["--sample_rate", 48000, "--train_only", "surrogates"], "leave out --train_only"),
        (["--test", "x.json"], "--test does not go with --calls"),
        (["--fast_kernels"], "--precision bf16"),
    ],
)
def test_a_flag_that_calls_cannot_obey_is_refused(train, flags, message):
    status, printed = train(*TINY_FLAGS, "--full_band", "--max_steps", 1, *flags)
    assert status == 1
    assert message in printed


def test_a_backward_series_starts_as_a_copy_of_the_stored_one_unless_that_has_its_own(tmp_path):
    for name, prefix in (("causal", ""), ("both_ways", "backward.")):
        stored = save_model(tmp_path / name, both_ways=bool(prefix)).state_dict()
        model = TaErBand(**TINY, both_ways=True)
        transfer(storage.load(tmp_path / name).model, model, name)
        for key in ("zero_order.gain.weight", "surrogates.0.output.weight"):
            assert torch.equal(model.state_dict()[f"backward.{key}"], stored[prefix + key])


def test_gaps_between_words_count_as_speech_and_pauses_and_faint_targets_do_not():
    on = np.repeat([0, 1, 0, 1, 0, 1], [5, 20, 10, 20, 60, 20])
    target = torch.from_numpy(20 * hiss(len(on) * 160) * np.repeat(on, 160))
    labels = speaking(torch.stack([target, target / 100]))
    assert labels[0].tolist() == np.repeat([0, 1, 0, 1], [5, 50, 60, 20]).tolist()
    assert not labels[1].any()


def test_losing_faint_speech_above_8_khz_costs_much_more_than_its_power_suggests():
    model, target = stirred("TaErBand", **TINY, full_band=True), torch.from_numpy(hiss(1, 9600))
    spectrum = torch.fft.rfft(target)
    low = torch.fft.irfft(spectrum * (torch.arange(spectrum.shape[1]) < 1400))
    target = low + 0.01 * (target - low)
    series = model.analyse(target, rate=48000)
    hops = to_hops(torch.nn.functional.pad(low, (480, 0))[..., None], 480)[:-1, :, 0]
    with_snr, without = (TopBandLoss(snr_weight=x)(series._replace(hops=hops), target, torch.ones(1)) for x in (1, 0))
    assert float(with_snr - without) > 15  # dB
