import shutil
import sys
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile as sf
import torch
from scipy.signal import hilbert

from taer_brain import TaErEnhancer
from taer_brain.data.datasets import epoch_batches
from taer_brain.models import TaErBand
from taer_brain.models.stft import to_hops
from taer_brain.training import loop
from taer_brain.training.brain import TaErBrain
from taer_brain.training.losses import ListeningLoss, SpectrumLoss
from taer_brain.training.optimizers import MuonAdam
from taer_brain.training.progress import Progress
from taer_brain.training.schedules import decay
from tests.support import ROOT, TINY_FLAGS, hiss, logged, save_model, shell, write

BRIEF = [*TINY_FLAGS, *"--batch-size 2 --segment-seconds 0.5".split()]


@pytest.fixture
def train(taer, sources, tmp_path):
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / "run"]
    return lambda *flags: taer("train", *folders, *BRIEF, "--valid-mixtures", 2, *flags)


def test_training_on_pairs_lowers_the_validation_loss(taer, tmp_path, clean, noisy):
    for number in range(5):
        write(tmp_path / f"clean/{number}.flac", clean[8000:16000])
        write(tmp_path / f"noisy/{number}.wav", noisy[8000:16000])
    folders = ["--clean", tmp_path / "clean", "--noisy", tmp_path / "noisy", "-o", tmp_path / "run"]
    assert taer("train", *folders, *BRIEF, "--number-of-epochs", 15, "--lr", 0.02)[0] == 0
    losses = logged(tmp_path / "run", "valid loss")
    assert losses[-1] < 0.8 * losses[0]


def test_the_start_is_validated_and_stays_the_best_if_training_harms_it(taer, sources, tmp_path):
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path]
    flags = "--init taerband --lr 3 --max-steps 2 --batch-size 1 --segment-seconds 0.3 --valid-mixtures 1".split()
    assert taer("train", *folders, *flags)[0] == 0
    assert logged(tmp_path, "steps", start=True) == [0, 2]
    assert "e-0" not in (tmp_path / "train_log.txt").read_text()
    best, shipped = (TaErEnhancer.from_hparams(name).mods.state_dict() for name in (tmp_path / "model", "taerband"))
    shipped = {name: tensor for name, tensor in shipped.items() if ".late." not in name}  # which --init leaves out
    torch.testing.assert_close(best, shipped, rtol=0, atol=0)
    assert "| Started from | taerband |" in (tmp_path / "model/README.md").read_text()


def test_a_run_that_fails_in_its_first_step_takes_other_settings(train, tmp_path, monkeypatch):
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(TaErBrain, "fit_batch", lambda *_: 1 / 0)
        train("--max-steps", 1)
    assert train("--max-steps", 1, "--width", 4)[0] == 0


def test_a_worker_ends_when_its_parent_says_so_under_a_fork_server(tmp_path):
    script = """
import multiprocessing, time
from taer_brain.training.signals import obey_parent_only

def work(ready):
    obey_parent_only(0)
    ready.set()
    time.sleep(100)

if __name__ == "__main__":
    context = multiprocessing.get_context("forkserver")
    worker = context.Process(target=work, args=[ready := context.Event()])
    worker.start()
    ready.wait()
    worker.terminate()
    worker.join(30)
    print(worker.exitcode)
    worker.kill()
"""
    assert shell(sys.executable, write(tmp_path / "parent.py", script)).strip() == b"0"


def test_a_time_budget_replaces_the_epochs(train, tmp_path, monkeypatch):
    mine = write(
        tmp_path / "mine.yaml", (ROOT / "hparams/taerband.yaml").read_text().replace("epochs: 60", "epochs: 2")
    )
    monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=count(step=15).__next__))  # 15 s for each step
    flags = ["--hparams", mine, "--train-mixtures", 2, "--max-minutes", 1]
    assert train(*flags)[0] == 0
    assert logged(tmp_path / "run", "epoch") == [1, 2, 3, 4]
    assert train(*flags, "--number-of-epochs", 3, "-o", tmp_path / "both")[0] == 0
    assert logged(tmp_path / "both", "epoch") == [1, 2, 3]


def test_init_starts_from_a_model_with_its_own_settings(taer, sources, tmp_path):
    start = save_model(tmp_path / "start", "TaErLite", order=1)
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / "run"]
    flags = ["--init", tmp_path / "start", *"--max-steps 1 --segment-seconds 0.2 --valid-mixtures 1".split()]
    assert "width" in taer("train", *folders, *flags, "--width", 8)[1]
    assert taer("train", *folders, *flags)[0] == 0
    tuned = torch.load(max(tmp_path.glob("run/save/CKPT*/model.ckpt")))
    changes = [(tensor - tuned[name]).abs().max() for name, tensor in start.state_dict().items()]
    assert 0 < max(changes) < 1e-3


@pytest.mark.parametrize(
    "flags",
    [["--precision", "bf16"], ["--order", 0], ["--grad_accumulation_factor", 2], ["--remove_vector_weight_decay"]],
)
def test_other_ways_to_step(train, tmp_path, flags):
    assert train("--max-steps", 2, *flags)[0] == 0
    assert logged(tmp_path / "run", "steps") == [2]
    assert logged(tmp_path / "run", "skipped batches") == [0]


def test_resuming_with_other_settings_is_an_error(train):
    assert train("--max-steps", 1)[0] == 0
    assert train("--max-steps", 1, "--num-workers", 1)[0] == 0
    status, printed = train("--max-steps", 1, "--lr", 0.1)
    assert status == 1
    assert "lr was 0.006 and is now 0.1" in printed


def test_a_run_resumes_with_moved_data_but_not_with_other_data(train, sources, tmp_path):
    assert train("--max-steps", 1)[0] == 0
    moved = shutil.copytree(sources / "speech", tmp_path / "moved")
    assert train("--max-steps", 2, "--speech", moved)[0] == 0
    assert logged(tmp_path / "run", "steps") == [1, 2]
    for file in moved.glob("*/*-00.wav"):
        write(file, sf.read(file)[0][::-1])
    assert "training audio's checksum was" in train("--max-steps", 3, "--speech", moved)[1]
    for file in moved.glob("*/*-00.wav"):
        file.unlink()
    assert "training audio was" in train("--max-steps", 3, "--speech", moved)[1]


@pytest.mark.parametrize(
    "flags",
    [
        ["--metrics", "stoi"],
        ["--jit"],
        ["--compile_mode", "max-autotune"],
        ["--decay_share", 0.2, "--schedule", "plateau"],
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(train, flags):
    status, printed = train("--max-steps", 1, *flags)
    assert status == 1
    assert flags[0] in printed


def test_a_bad_batch_is_skipped_and_counted(train, tmp_path, monkeypatch):
    objectives = TaErBrain.compute_objectives

    def spoilt(self, predictions, batch, stage):
        return objectives(self, predictions, batch, stage) * (np.nan if self.step == 2 else 1)

    monkeypatch.setattr(TaErBrain, "compute_objectives", spoilt)
    assert train("--max-steps", 3)[0] == 0
    assert logged(tmp_path / "run", "skipped batches") == [1]
    assert TaErEnhancer.from_hparams(tmp_path / "run/model").enhance_batch(torch.ones(1, 500)).isfinite().all()


def test_silent_files_are_set_aside(train, tmp_path):
    for name, audio in (("a", hiss(9000)), ("b", hiss(9000)), ("c", hiss(9000)), ("zeros", np.zeros(9000))):
        write(tmp_path / f"noise/{name}.wav", audio, 44100)
    write(tmp_path / "other/d.wav", hiss(9000))
    status, printed = train("--max-steps", 1, "--noise", tmp_path / "noise", "--valid-noise", tmp_path / "other")
    assert status == 0
    assert "Training noise: 3 files, 0.00 h; 1 silent" in printed


def test_the_rate_halves_after_two_epochs_without_a_better_loss():
    progress, halvings = Progress(), []
    for loss in (3, 2, 2, 1, 1.5, np.nan, 1, 1):
        progress.end_epoch(loss)
        halvings.append(progress.halvings)
    assert halvings == [0, 0, 0, 0, 0, 1, 1, 2]
    assert [decay(1000, share, 0.5) for share in (0.25, 0.75, 1)] == [1, 0.5, 0]


def test_the_papers_loss_ignores_padding_and_level():
    model, loss = TaErBand(order=0), SpectrumLoss()
    noisy, target = torch.from_numpy(hiss(1, 4000)), torch.from_numpy(hiss(1, 4000, seed=1))
    lengths = torch.tensor([0.4])
    target[:, 1600:] = 0
    padded = loss(model.analyse(30 * noisy, lengths), 30 * target, lengths)
    torch.testing.assert_close(padded, loss(model.analyse(noisy[:, :1600]), target[:, :1600], torch.ones(1)))


@pytest.mark.parametrize("loss", [SpectrumLoss(), ListeningLoss(level_weight=1, lost_voice_weight=1)])
@pytest.mark.parametrize("gains", [(0, 0), (1, 0), (0, 1)])
def test_gradients_are_finite_at_silence(loss, gains):
    model, x = TaErBand(order=1), torch.from_numpy(hiss(1, 4000))
    loss(model.analyse(gains[0] * x), gains[1] * x, torch.ones(1)).backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_the_disturbance_ranks_faint_noise_in_pauses_above_cut_speech(clean):
    loss, speech = ListeningLoss(), torch.from_numpy(np.pad(clean / clean.std(), 8000))[None]
    target = loss._spectrum(speech)[1]
    assert loss.disturbance(target, target) < 0.05
    assert loss.disturbance(1.5 * target, target) < 0.05
    hissing = loss._spectrum(speech + 0.02 * torch.from_numpy(hiss(*speech.shape)))[1]
    loudness = target.sum(2, keepdim=True)
    gated = target * torch.where(loudness < 0.1 * loudness.mean(), 1e-6, 1)
    assert loss.disturbance(hissing, target) < 0.5 * loss.disturbance(gated, target)


@pytest.mark.parametrize(("level_weight", "best_db"), [(0, -10), (0.03, 0)])
def test_the_level_weight_stops_an_unknown_phase_from_rewarding_a_quiet_output(clean, level_weight, best_db):
    loss, target = ListeningLoss(level_weight=level_weight), torch.from_numpy(clean[:32000])[None]
    turned = torch.from_numpy(hilbert(clean[:32000]).imag).float()[None]
    series = TaErBand(order=0).analyse(turned)
    hops = to_hops(torch.nn.functional.pad(turned, (160, 0))[..., None])[:, :, 0]
    losses = {db: loss(series._replace(hops=hops * 10 ** (db / 20)), target, torch.ones(1)) for db in (-10, 0)}
    assert min(losses, key=losses.get) == best_db


@pytest.mark.parametrize(("gain", "cost"), [(3, 0), (1, 0), (0.75, 0), (0.35, 0.32), (0, 0.64)])
def test_the_lost_voice_weight_charges_only_for_what_is_over_3_db_too_quiet(gain, cost):
    note = torch.sin(0.1 * torch.arange(19200.0))[None]
    hops = to_hops(torch.nn.functional.pad(note, (160, 0))[..., None])[:, :, 0]
    series = TaErBand(order=0).analyse(note)._replace(hops=gain * hops)
    without, weighted = (ListeningLoss(lost_voice_weight=weight)(series, note, torch.ones(1)) for weight in (0, 1))
    assert (weighted - without).item() == pytest.approx(cost, abs=0.02)


def test_our_muon_is_torchs_in_full_precision():
    torch.manual_seed(0)
    ours, theirs = torch.zeros(24, 8), torch.zeros(24, 8)
    optimizers = MuonAdam([ours], 0.1, 0.1), torch.optim.Muon([theirs], 0.1, 0.1, 0.9, adjust_lr_fn="match_rms_adamw")
    for gradient in torch.randn(3, 24, 8):
        ours.grad, theirs.grad = gradient, gradient.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours - theirs).norm() < 0.05 * theirs.norm()


def test_shards_cover_the_data():
    shards = [np.concatenate(epoch_batches(np.arange(60), 4, rank, 7)) for rank in range(7)]
    assert {len(shard) for shard in shards} == {9}
    assert set(np.concatenate(shards)) == set(range(60))
