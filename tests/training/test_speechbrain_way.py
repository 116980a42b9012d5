"""Training as a SpeechBrain user writes it: a YAML file, their own data sets, a Brain, `fit` and `evaluate`."""

import json
import os
import signal
from contextlib import nullcontext
from functools import partial

import pytest
import speechbrain as sb
import torch
from hyperpyyaml import load_hyperpyyaml
from speechbrain.augment.augmenter import Augmenter
from speechbrain.augment.time_domain import DropChunk, SpeedPerturb
from speechbrain.dataio.dataset import DynamicItemDataset
from speechbrain.inference.enhancement import WaveformEnhancement
from speechbrain.nnet import losses, schedulers
from speechbrain.nnet.loss.si_snr_loss import si_snr_loss
from speechbrain.utils.checkpoints import Checkpointer
from torch.overrides import TorchFunctionMode

from examples import train_own_brain
from taer_brain import InputError, TaErBrain, TaErEnhancer
from taer_brain.models import TaylorNet, fourier
from taer_brain.models.plain import WaveformModel
from taer_brain.training.distributed import own_device
from taer_brain.training.optimizers import MuonAdam
from tests.support import ROOT, TINY, hiss, level_db, write

PAIRS = {"batch_size": 2}


def pairs(count, samples=2000):
    items = {}
    for number in range(count):
        clean = 0.1 * torch.sin(0.1 * (number + 1) * torch.arange(samples + 300 * number))
        items[f"u{number}"] = {"clean_sig": clean, "noisy_sig": clean + torch.from_numpy(hiss(len(clean), seed=number))}
    return DynamicItemDataset(items, output_keys=["id", "noisy_sig", "clean_sig"])


def load(folder, name="taerband", **overrides):
    overrides = {"output_folder": str(folder), "number_of_epochs": 2} | (TINY if name == "taerband" else {}) | overrides
    with (ROOT / f"hparams/{name}.yaml").open() as file:
        return load_hyperpyyaml(file, overrides)


def fit(h, brain_class=TaErBrain, train=None, valid=None):
    brain = brain_class(
        modules=h["modules"],
        opt_class=h["opt_class"],
        hparams=h,
        run_opts={"device": "cpu"},
        checkpointer=h["checkpointer"],
    )
    brain.fit(h["epoch_counter"], train or pairs(4), valid or pairs(3), None, PAIRS, PAIRS)
    return brain


def stored(folder):
    return {file: file.read_bytes() for file in (folder / "save").rglob("*") if file.is_file()}


class Absolute(TaErBrain):
    def compute_objectives(self, predictions, batch, stage):
        clean, lengths = batch.clean_sig
        return losses.l1_loss(predictions.waveform(clean.shape[1]), clean, lengths)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("taer", {"order": 1}), ("taerlite", {"order": 1, "preset": "ours"}), ("taerband", {}), ("masknet", {})],
)
def test_each_model_file_fits_evaluates_and_serves_speechbrain(tmp_path, name, overrides):
    brain = fit(load(tmp_path, name, **overrides), Absolute, pairs(2), pairs(2))
    before = stored(tmp_path)
    loss = brain.evaluate(pairs(2), min_key="loss", test_loader_kwargs=PAIRS)
    assert loss == pytest.approx(min(checkpoint.meta["loss"] for checkpoint in brain.checkpointer.list_checkpoints()))
    assert 0 < loss < 0.1
    assert stored(tmp_path) == before
    x = torch.from_numpy(hiss(2, 1000))
    brain.model.requires_grad_(False)  # as SpeechBrain does; with gradients, some layers add in another order
    assert torch.equal(WaveformEnhancement.from_hparams(str(tmp_path / "model")).enhance_batch(x), brain.model(x))


@pytest.mark.parametrize("loss", [losses.mse_loss, si_snr_loss, torch.nn.L1Loss()])
def test_a_stock_loss_optimiser_and_checkpointer(tmp_path, loss):
    h = load(tmp_path, number_of_epochs=4, schedule="constant", cut_share=0.0)
    h |= {"loss": loss, "opt_class": partial(torch.optim.AdamW, lr=0.01)}
    h["checkpointer"] = Checkpointer(tmp_path / "save", {"model": h["model"], "counter": h["epoch_counter"]})
    untrained = TaErBrain(h["modules"], hparams=h).evaluate(pairs(3), test_loader_kwargs=PAIRS)
    brain = fit(h)
    assert brain.stats["loss"] < untrained
    assert brain.last_lr == 0.01


@pytest.mark.parametrize(
    ("scheduler", "rate"),
    [
        (partial(torch.optim.lr_scheduler.StepLR, step_size=1, gamma=0.5), 0.003),
        (schedulers.LinearScheduler(0.006, 0.002, 2), 0.002),
        (schedulers.NewBobScheduler(0.004), 0.004),
        (schedulers.WarmCoolDecayLRSchedule(0.01, 6, 2, 20), 0.005),
        (schedulers.NoamScheduler(0.01, n_warmup_steps=6), 0.005),
    ],
)
def test_a_stock_scheduler_sets_the_rate(tmp_path, scheduler, rate):
    assert fit(load(tmp_path) | {"lr_annealing": scheduler}).last_lr == pytest.approx(rate)


def test_a_rate_that_a_subclass_sets_is_kept(tmp_path):
    class Own(TaErBrain):
        def on_stage_end(self, stage, stage_loss, epoch=None):
            schedulers.update_learning_rate(self.optimizer, 0.0)

    brain = fit(load(tmp_path), Own)
    assert (brain.optimizer_step, brain.last_lr) == (4, 0)


def test_augmenters_reach_the_hooks_and_keep_pairs_aligned(tmp_path):
    seen = []

    class Watching(TaErBrain):
        def compute_forward(self, batch, stage):
            seen.append((stage, batch.noisy_sig.data, batch.clean_sig.data))
            return super().compute_forward(batch, stage)

    data = pairs(2, 4000)
    for item in data.data.values():
        item["noisy_sig"] = item["clean_sig"]
    holes = Augmenter(concat_original=True, augmentations=[DropChunk(100, 200)])
    h = load(tmp_path, number_of_epochs=1) | {"augmenter": holes, "pair_augmenter": SpeedPerturb(16000, [80, 120])}
    fit(h, Watching, data, data)
    _, (_, noisy, clean), (stage, valid_noisy, valid_clean) = seen
    assert len(noisy) == 4
    assert noisy.shape[1] != 4300
    assert torch.equal(noisy[:2], clean[:2])
    assert not torch.equal(noisy[2:], clean[2:])
    assert stage == sb.Stage.VALID
    assert torch.equal(valid_noisy, valid_clean)
    with pytest.raises(InputError, match="pair_augmenter"):
        fit(load(tmp_path / "other") | {"augmenter": SpeedPerturb(16000, [80])})


def test_the_best_checkpoints_by_a_metric_are_averaged(tmp_path):
    brain = fit(load(tmp_path, number_of_epochs=3, valid_interval_steps=1, best_metric="si_snr", average_checkpoints=2))
    log = (tmp_path / "train_log.txt").read_text().splitlines()
    assert [line.split(", ")[1] for line in log] == [f"steps: {step}" for step in range(7)]
    best = brain.checkpointer.find_checkpoints(max_key="si_snr")[:2]
    scores = sorted((float(line.rpartition(" ")[2]) for line in log), reverse=True)
    assert [checkpoint.meta["si_snr"] for checkpoint in best] == pytest.approx(scores[:2], abs=1e-3)
    first, second = (torch.load(checkpoint.paramfiles["model"]) for checkpoint in best)
    mean = {name: (first[name] + second[name]) / 2 for name in first}
    torch.testing.assert_close(TaErEnhancer.from_hparams(tmp_path / "model").mods.enhance_model.state_dict(), mean)
    brain.evaluate(pairs(1), max_key="si_snr")
    torch.testing.assert_close(brain.model.state_dict(), mean)
    with pytest.raises(InputError, match="valid_metrics"):
        brain.evaluate(pairs(1), max_key="stoi")


def test_pesq_and_stoi_reach_tensorboard(tmp_path, clean, noisy):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    valid = pairs(2)  # the second stays too short for either metric
    valid.data["u0"] = {"noisy_sig": torch.from_numpy(noisy), "clean_sig": torch.from_numpy(clean)}
    brain = fit(load(tmp_path, number_of_epochs=1, valid_metrics=["wb_pesq", "stoi"], tensorboard=True), valid=valid)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    for name, least in (("wb_pesq", 1), ("stoi", 0.5)):
        start, event = events.Scalars(f"{name}/valid")
        assert start.step == 0
        assert (event.step, event.value) == (2, pytest.approx(brain.stats[name]))
        assert event.value > least
    assert [event.step for event in events.Scalars("loss/step")] == [1, 2]
    assert [event.step for event in events.Audio("example 0/enhanced")] == [0, 2]
    assert b"lr: 0.006" in events.Tensors("settings/text_summary")[0].tensor_proto.string_val[0]


def test_sigterm_saves_and_the_run_ends_like_an_unbroken_one(tmp_path):
    class Signalled(TaErBrain):
        def on_fit_batch_start(self, batch, should_step):
            if self.optimizer_step == 2:
                os.kill(os.getpid(), signal.SIGTERM)

    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit) as stop:
        fit(load(tmp_path / "stopped"), Signalled)
    assert stop.value.code == 143
    assert signal.getsignal(signal.SIGTERM) == handler
    resumed, whole = fit(load(tmp_path / "stopped"), Signalled), fit(load(tmp_path / "whole"))
    torch.testing.assert_close(resumed.model.state_dict(), whole.model.state_dict(), rtol=0, atol=0)


def test_a_batch_that_overflows_lowers_the_loss_scale(tmp_path):
    class Scaled(TaErBrain):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.scaler = torch.GradScaler("cpu")  # as under fp16 on a GPU

        def compute_objectives(self, predictions, batch, stage):
            return super().compute_objectives(predictions, batch, stage) * (1 if self.optimizer_step else torch.inf)

    brain = fit(load(tmp_path, number_of_epochs=1), Scaled)
    assert (brain.progress.skipped_batches, brain.scaler.get_scale()) == (1, 2**15)


def test_the_host_reads_from_the_device_once_in_a_step(tmp_path):
    """A tensor on the meta device has no values, so any other look at one fails."""
    reads = []

    class Reading(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function is torch.Tensor.cpu and args[0].is_meta:
                reads.append(args[0])
                return torch.ones(args[0].shape)
            return function(*args, **kwargs or {})

    class Plain(TaErBrain):
        def compute_forward(self, batch, stage):
            return self.modules.model(batch.to(self.device).noisy_sig.data[..., None])

        def compute_objectives(self, predictions, batch, stage):
            return predictions.mean()

    brain = Plain({"model": torch.nn.Linear(1, 1)}, partial(MuonAdam, lr=0.1), {}, {"device": "meta"})
    brain.training_ctx = nullcontext()  # there is no autocast for this device
    with Reading():
        brain.fit(range(1), pairs(3), train_loader_kwargs={"batch_size": 1})
    assert len(reads) == brain.optimizer_step == 3


def test_tf32_does_not_reach_the_transforms(monkeypatch):
    class Rounding(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function.__name__ in ("matmul", "__matmul__", "conv2d") and args[0].dtype == torch.float32:
                args = [(x.contiguous().view(torch.int32) & -(2**13)).view(torch.float32) for x in args]
            return function(*args, **kwargs or {})

    def error_db():
        fourier.fourier.cache_clear()
        model, x = WaveformModel(torch.nn.Identity(), 1), torch.from_numpy(hiss(1, 4000))
        exact = TaylorNet.analyse(model, x).waveform(4000)
        with Rounding():
            rounded = TaylorNet.analyse(model, x).waveform(4000)
        fourier.fourier.cache_clear()
        return level_db((rounded - exact).numpy()) - level_db(x.numpy())

    assert error_db() > -70
    monkeypatch.setattr(fourier, "ROUNDING_DEVICES", ("cpu",))
    assert error_db() < -120


def test_a_ready_made_loader_and_frozen_parts(tmp_path):
    h = load(tmp_path)
    h["model"].zero_order.requires_grad_(False)
    before = {name: value.clone() for name, value in h["model"].state_dict().items()}
    brain = fit(h, train=list(sb.dataio.dataloader.make_dataloader(pairs(4), batch_size=2)))
    changed = {name.split(".")[0] for name, value in brain.model.state_dict().items() if (value != before[name]).any()}
    assert (brain.optimizer_step, changed) == (4, {"surrogates"})


def test_the_example_trains_from_a_manifest(tmp_path):
    files = {f"{kind}_wav": str(write(tmp_path / f"{kind}.wav", hiss(2000))) for kind in ("noisy", "clean")}
    manifest = str(write(tmp_path / "pairs.json", json.dumps({"a": files})))
    stats = train_own_brain.train(str(ROOT / "hparams/taerband.yaml"), manifest, manifest, str(tmp_path), epochs=1)
    assert stats["si_snr"] > 10


def test_each_process_takes_its_own_gpu(monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "3")
    assert [own_device(name) for name in ("cuda", "cuda:1", "cpu")] == ["cuda:3", "cuda:1", "cpu"]


def test_mistakes_are_named(tmp_path):
    with pytest.raises(InputError, match="cut_share must be a number between 0 and 1"):
        fit(load(tmp_path, cut_share=2))
    data = pairs(2)
    data.set_output_keys(["noisy_sig"])
    with pytest.raises(InputError, match="must give noisy_sig and clean_sig"):
        fit(load(tmp_path), train=data)
