"""A flag or a key is obeyed or refused."""

import json
import shutil

import pytest
import torch
from hyperpyyaml import load_hyperpyyaml

from taer_brain import InputError, TaErEnhancer, load_experiment, run_recipe
from taer_brain.experiment import process
from taer_brain.experiment.flags import split_flags
from taer_brain.experiment.recipe import fit_and_test, started
from taer_brain.experiment.resolving import load_settings
from taer_brain.experiment.start import resolve
from taer_brain.training.losses import SpectrumLoss
from tests.support import ROOT, TINY_FLAGS, hiss, logged, save_model, write

BRIEF = "--max_steps 1 --batch_size 1 --segment_seconds 0.2 --metrics si_snr --jobs 1".split()
SMOOTHER = """
import torch
from taer_brain import TaErBrain

class Smoother(torch.nn.Module):
    def __init__(self, taps):
        super().__init__()
        self.filter = torch.nn.Conv1d(1, 1, taps, padding="same", bias=False)

    def forward(self, noisy):
        return self.filter(noisy[:, None])[:, 0]

class Weighted(TaErBrain):
    def compute_objectives(self, predictions, batch, stage):
        return self.hparams.my_factor * super().compute_objectives(predictions, batch, stage)
"""


def edited(folder, old, new, name="taerband"):
    text = (ROOT / f"hparams/{name}.yaml").read_text()
    assert old in text
    return str(write(folder / "mine.yaml", text.replace(old, new, 1)))


def model_of(corpus, model_file, folder, *flags):
    with load_experiment(corpus, [model_file, "--output_folder", *map(str, (folder / "run", *flags))]) as experiment:
        return experiment.hparams["model"]


def test_a_flag_beats_the_model_file_which_beats_the_corpus(tmp_path):
    mine = edited(tmp_path, "causal: !ref <data[causal]>", "causal: True")
    cases = [("taerband", {}, False), (mine, {}, True), (mine, {"causal": "no"}, False)]
    for file, flags, causal in cases:
        model = load_settings("l3das22", file, flags).instantiate()["model"]
        assert (model.channels, model.causal) == (8, causal)


@pytest.mark.parametrize("name", ["taer", "taerlite"])
def test_the_papers_settings_are_the_default(name):
    h = load_settings("dns", name, {"order": "0", "data_folder": "x"}).instantiate()
    assert [h[key] for key in ("lr", "schedule", "batch_size", "segment_seconds")] == [5e-4, "plateau", 6, 8]
    assert (type(h["loss"]), h["mask_orders"], h["polar_input"]) == (SpectrumLoss, False, False)
    ours, theirs = torch.ones(3, 3), torch.ones(3, 3)
    for optimizer, weights in ((h["opt_class"]([ours]), ours), (torch.optim.Adam([theirs], 5e-4), theirs)):
        for size in (1, 5):
            weights.grad = size * torch.arange(9.0).reshape(3, 3)
            optimizer.step()
    assert torch.equal(ours, theirs)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nbatch_size:", "\nbatchsize:", "did you mean batch_size"),
        ("seed: 0", "seed: 0\ncolour: red", "nothing reads colour"),
        ("    width: !ref <width>", "    width: 8", "nothing reads width"),
        ("batch_size: !ref <usual[batch_size]>", "batch_size: eight", "whole number above zero"),
        ("valid_metrics: [si_snr]", "valid_metrics: [snr]", "some of"),
        ("lr: 0.006", "lr: -1", "lr must be a number above zero"),
        ("seed: 0", "seed: 0\nseed: 1", "set twice"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_settings("dns", edited(tmp_path, old, new), {})


def test_the_weights_of_our_loss_are_flags_of_our_preset_alone():
    assert (
        load_settings("folders", "taerlite", {"preset": "ours", "snr_weight": "5"}).instantiate()["loss"].snr_weight
        == 5
    )
    with pytest.raises(InputError, match="nothing reads --snr_weight"):
        load_settings("folders", "taerlite", {"snr_weight": "5"})


def test_a_demo_takes_our_preset_unless_the_user_chooses(tmp_path):
    assert load_settings("dns", "taer", {}).resolved["mask_orders"]
    assert not load_settings("dns", "taer", {"preset": "paper"}).resolved["mask_orders"]
    mine = edited(tmp_path, "batch_size: !ref <chosen[batch_size]>", "batch_size: 3", "taer")
    assert load_settings("dns", mine, {}).resolved["batch_size"] == 3
    with pytest.raises(InputError, match="one of ours, paper"):
        load_settings("dns", "taer", {"preset": "mine"})


@pytest.mark.parametrize(
    ("flags", "expected"),
    [({}, (0, 0.3)), ({"dereverb": "True"}, (0.03, 0.1)), ({"dereverb": "True", "level_weight": "0.2"}, (0.2, 0.1))],
)
@pytest.mark.parametrize("model", ["taerband", "masknet"])
def test_a_dry_target_holds_the_level_and_asks_less_of_the_phase_unless_told_otherwise(model, flags, expected):
    loss = load_settings("calls", model, flags).instantiate()["loss"]
    assert (loss.level_weight, loss.complex_share) == expected


@pytest.mark.parametrize("share", [0.3, 0.31])
def test_what_a_file_says_holds_even_if_ours_has_the_same_value(tmp_path, share):
    mine = edited(tmp_path, "complex_share: !ref <usual[complex_share]>", f"complex_share: {share}")
    assert load_settings("calls", mine, {"dereverb": None}).resolved["complex_share"] == share
    mine = edited(tmp_path, "number_of_epochs: !ref <usual[number_of_epochs]>", "number_of_epochs: 60")
    assert [load_settings("dns", file, {}).resolved["number_of_epochs"] for file in (mine, "taerband")] == [60, 3]


@pytest.mark.parametrize("flags", [{}, {"init": "taerband-offline"}, {"data_folder": "x", "init": "taerband"}])
def test_a_copy_of_our_file_behaves_as_ours(tmp_path, flags):
    copy = edited(tmp_path, "seed: 0", "# my notes\nseed:   0")
    assert resolve("dns", copy, flags, False)[0].values == resolve("dns", "taerband", flags, False)[0].values


def test_init_fills_only_what_a_file_leaves_open(tmp_path):
    save_model(tmp_path / "start", order=2, width=40, full_width=128, full_band=True)
    model = model_of("dns", "taerband", tmp_path, "--init", tmp_path / "start")
    assert (model.order, len(model.rates)) == (3, 5)


@pytest.mark.parametrize("flag", ["init", "pretrained"])
def test_without_a_model_file_a_stored_model_gets_ours_for_its_kind(tmp_path, flag):
    save_model(tmp_path / "start", "TaErLite", order=0)
    flags = {flag: str(tmp_path / "start"), "test_only": str(flag == "pretrained"), "muon": "False"}
    h = resolve("folders", None, flags, False)[0].resolved
    assert (h["lr"], h["model"].value["order"], h["model"].value.get("mask_orders", False)) == (0.003, 0, False)


def test_scoring_another_model_leaves_the_runs_folder_alone():
    trained = load_settings("voicebank", "taer", {"data_folder": "x"})
    scored = load_settings("voicebank", "taer", {"data_folder": "x", "test_only": None, "pretrained": "taerband"})
    assert trained.values["output_folder"].endswith("results/voicebank/taer")
    assert scored.values["output_folder"].endswith("results/voicebank/taer-taerband")


def test_a_gpu_gets_workers_and_a_cpu_none(monkeypatch):
    monkeypatch.setattr(process, "cpu_count", lambda: 32)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "8")
    assert [process.default_workers(device) for device in ("cpu", "cuda:0")] == [0, 3]


def test_init_obeys_flags_and_grows_or_cuts_the_series(tmp_path):
    start, x = save_model(tmp_path / "start", order=2), torch.from_numpy(hiss(1, 1000))
    for order in (1, 2, 3):
        model = model_of("dns", "taerband", tmp_path, "--init", tmp_path / "start", *TINY_FLAGS, "--order", order)
        assert (model.order, model.causal) == (order, True)
        torch.testing.assert_close(model(x), start(x, order=min(order, 2)))


@pytest.mark.parametrize("filter_and_sum", [False, True])
@pytest.mark.parametrize(
    ("corpus", "name", "channels"),
    [("l3das22", "taer", 8), ("spatial_librispeech", "taerlite", 7), ("l3das22", "taerband", 8)],
)
def test_a_mono_model_starts_an_array_model_with_its_own_output(tmp_path, corpus, name, channels, filter_and_sum):
    flags = ["--data_folder", tmp_path, "--init", name, "--filter_and_sum", filter_and_sum]
    model, x = model_of(corpus, name, tmp_path, *flags).eval(), torch.from_numpy(hiss(1, 2000, channels))
    assert (model.channels, model.causal) == (channels, corpus != "l3das22")
    torch.testing.assert_close(model(x), TaErEnhancer.from_hparams(name).enhance_batch(x[..., 0]), atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("corpus", "name", "file", "new"),
    [
        ("dns", "taer", "taer", "New: surrogates.0.body.1.recurrence"),
        ("voicebank", "taerlite", "taerlite", "zero_order.gru"),
        ("dns", "taerband-offline", "taerband", "Left out: backward"),
    ],
)
def test_init_keeps_the_corpus_s_causality_and_names_what_is_new(tmp_path, caplog, corpus, name, file, new):
    model = model_of(corpus, file, tmp_path, "--data_folder", tmp_path, "--init", name)
    assert model.causal == (corpus == "dns")
    assert new in caplog.text
    stored, own = TaErEnhancer.from_hparams(name).mods.enhance_model.state_dict(), model.state_dict()
    fitting = [key for key in own if key in stored and own[key].shape == stored[key].shape]
    assert len(fitting) > 0.4 * len(stored)
    assert all(torch.equal(own[key], stored[key]) for key in fitting)


@pytest.mark.parametrize(
    ("corpus", "file", "flags", "init"),
    [
        ("voicebank", "taer", {}, "taer"),
        ("voicebank", "taerband", {}, "taerband-offline"),
        ("l3das22", "taerband", {}, "taerband-dry"),
        ("dns", "taerlite", {"order": "1"}, "taerlite"),
        ("dns", "taerlite", {"preset": "paper"}, None),
        ("dns", "taerlite", {"init": "none"}, None),
        ("dns", "taerlite", {"data_folder": "x"}, None),
        ("dns", "taerband", {"width": "8"}, None),
        ("dns", "masknet", {}, None),
        ("dns", "taer", {}, None),
    ],
)
def test_a_demo_starts_from_shipped_weights_of_its_shape(corpus, file, flags, init):
    values = resolve(corpus, file, flags, False)[0].values
    assert (values["init"], values["lr"] == 0.0002) == (init, init is not None)


def test_init_obeys_the_preset_and_says_what_differs(tmp_path, caplog):
    save_model(tmp_path / "start", "TaErLite", order=0, polar_input=True)
    flags = ["--init", tmp_path / "start", "--order", 0]
    assert model_of("dns", "taerlite", tmp_path, *flags).zero_order.polar_input
    assert not model_of("dns", "taerlite", tmp_path, *flags, "--preset", "paper").zero_order.polar_input
    assert "trained with polar_input True" in caplog.text


def test_init_refuses_what_it_cannot_obey(tmp_path):
    save_model(tmp_path / "start")
    cases = [
        ("taerband", [], "width 8, full_width 16.*pass those settings as flags"),
        ("taerlite", [], "describes a TaErLite"),
        (edited(tmp_path, "width: 40", "width: 12"), [], "do not fit"),
    ]
    for file, flags, message in cases:
        with pytest.raises(SystemExit, match=message):
            model_of("dns", file, tmp_path, "--init", tmp_path / "start", *flags)
    with pytest.raises(SystemExit, match="--test_order"):
        model_of("dns", "taerband", tmp_path, "--test_only", "--pretrained", tmp_path / "start", "--order", 0)


def test_a_plain_module_and_a_brain_beside_the_yaml(tmp_path):
    write(tmp_path / "own/smoothing.py", SMOOTHER)
    ours = (ROOT / "hparams/masknet.yaml").read_text()
    own = "my_factor: 0.0\nbrain_class: !name:smoothing.Weighted\nmodel: !new:smoothing.Smoother {taps: 5}\n\n"
    mine = edited(tmp_path / "own", ours[ours.index("width: 256") : ours.index("loss:")], own, "masknet")
    run_recipe("voicebank", [mine, "--output_folder", str(tmp_path / "run"), *BRIEF])
    assert logged(tmp_path / "run", "valid loss") == [0]
    results = json.loads((tmp_path / "run/results.json").read_text())
    assert (results["model"]["name"], results["files_scored"]) == ("Smoother", 4)
    assert (tmp_path / "run/model/smoothing.py").read_text() == SMOOTHER
    tuning = ["--init", str(max(tmp_path.glob("run/save/CKPT*"))), "--output_folder", str(tmp_path / "tuned"), *BRIEF]
    with pytest.raises(SystemExit, match="--trust"):
        run_recipe("voicebank", [mine, *tuning])
    flags = split_flags([*tuning, "--trust"])
    for steps in ("1", "2"):
        with started("voicebank", None, flags | {"max_steps": steps}, []) as experiment:
            fit_and_test(experiment)
    assert (tmp_path / "tuned/model/smoothing.py").read_text() == SMOOTHER
    enhancer, x = TaErEnhancer.from_hparams(tmp_path / "run/model", trust=True), torch.from_numpy(hiss(2, 1600))
    torch.testing.assert_close(enhancer.enhance_batch(x), enhancer.mods.enhance_model.network(x))


def test_a_runs_own_file_repeats_it_and_any_checkpoint_can_be_scored(tmp_path):
    first, second = tmp_path / "(a) <b>", tmp_path / "second"
    run_recipe("voicebank", ["taerband", "--output_folder", str(first), *TINY_FLAGS, *BRIEF, "--lr", "0.5"])
    own = str(first / "hyperparams.yaml")
    run_recipe("voicebank", [own, "--output_folder", str(second)])
    assert (first / "model/enhance_model.ckpt").read_bytes() == (second / "model/enhance_model.ckpt").read_bytes()
    with (second / "hyperparams.yaml").open() as file:
        assert load_hyperpyyaml(file)["model"].order == 1
    with pytest.raises(SystemExit, match="VoiceBank"):
        run_recipe("dns", [own])

    scores = json.loads((first / "results.json").read_text())["mean"]
    run_recipe("voicebank", [own, "--max_steps", "2", "--keep_checkpoints", "2"])
    assert logged(first, "steps") == [1, 2]
    shutil.rmtree(first / "model")
    checkpoint = min(first.glob("save/CKPT*"))
    run_recipe("voicebank", [own, "--test_only", "--pretrained", str(checkpoint)])
    assert json.loads((tmp_path / f"{first.name}-{checkpoint.name}/results.json").read_text())["mean"] == scores
