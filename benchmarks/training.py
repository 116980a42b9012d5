"""How fast each model trains on one core, and how well it fits one utterance at Q = 0 and Q = 3."""

import time
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import torch

from taer_brain.audio.reading import load_mono
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import RATE
from taer_brain.training.config import load_settings
from taer_brain.training.fused import fused
from taer_brain.training.run.process import tune_cpu

MODELS = ("taer", "taerlite", "taerband")


def trainer(
    name: str, flags: dict[str, str], noisy: np.ndarray, clean: np.ndarray, fusing: bool = True
) -> Callable[[], tuple[float, float]]:
    """One step on (batch, samples), with the model file's loss and optimiser. It returns the loss and the SI-SNR."""
    torch.manual_seed(0)
    hparams = load_settings("folders", name, flags).instantiate()
    model, x, y = hparams["model"], torch.from_numpy(noisy), torch.from_numpy(clean)
    optimizers = hparams["optimizers"](model, hparams["lr"])

    def step() -> tuple[float, float]:
        with fused(model) if fusing else nullcontext():
            series = model.analyse(x)
        loss = hparams["loss"](series, y, torch.ones(len(x)))
        model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), hparams["max_grad_norm"])
        for optimizer in optimizers:
            optimizer.step()
        return loss.item(), Signals(series.waveform(x.shape[1])[0].detach().numpy(), clean[0]).si_snr

    return step


def throughput() -> None:
    print("| Model | Audio seconds per core-second | Ratio to TaErLite |\n|---|---|---|")
    clean, noise = np.random.default_rng(0).normal(0, 0.03, (2, 8, 3 * RATE)).astype(np.float32)
    speeds = {}
    for name in (*MODELS, "taerband, stock layers"):
        step = trainer(name.partition(",")[0], {}, clean + noise, clean, fusing=name in MODELS)
        step()
        start, steps = time.process_time(), 0
        while time.process_time() < start + 6:
            step()
            steps += 1
        speeds[name] = steps * clean.size / RATE / (time.process_time() - start)
    for name, speed in speeds.items():
        print(f"| {name} | {speed:.1f} | {speed / speeds['taerlite']:.2f} |")


def overfit(noisy: np.ndarray, clean: np.ndarray, steps: int) -> None:
    print(f"Input: {Signals(noisy, clean).si_snr:.1f} dB\n\n| Model | Q | First loss | Last loss | SI-SNR (dB) |")
    print("|---" * 5 + "|")
    for name, order in ((name, order) for name in MODELS for order in "03"):
        step = trainer(name, {"order": order, "lr": "0.002"}, noisy[None], clean[None])
        history = [step() for _ in range(steps)]
        print(f"| {name} | {order} | {history[0][0]:.4f} | {history[-1][0]:.4f} | {history[-1][1]:.1f} |", flush=True)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--overfit", nargs=2, metavar=("SPEECH", "NOISE"), help="two files, mixed at equal power")
    parser.add_argument("--steps", type=int, default=100)
    options = parser.parse_args()
    tune_cpu()
    torch.set_num_threads(1)
    if options.overfit:
        clean = load_mono(options.overfit[0])
        noise = np.resize(load_mono(options.overfit[1]), len(clean))
        overfit(clean + noise * clean.std() / noise.std(), clean, options.steps)
    else:
        throughput()


if __name__ == "__main__":
    main()
