"""Each model's training speed and memory on one core, and how well it fits one utterance at Q = 0 and Q = 3."""

import resource
import time
from argparse import ArgumentParser
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import torch

from taer_brain.audio.reading import load_mono
from taer_brain.evaluation.metrics import Signals
from taer_brain.experiment.process import tune_cpu
from taer_brain.experiment.resolving import load_settings
from taer_brain.framing import RATE

MODELS = ("taer", "taerlite", "taerband")


def trainer(
    name: str, flags: dict[str, str], noisy: np.ndarray, clean: np.ndarray
) -> Callable[[], tuple[float, float]]:
    """One step on (batch, samples), with the model file's loss and optimiser. It returns the loss and the SI-SNR."""
    hparams = load_settings("folders", name, flags).instantiate()
    model, x, y = hparams["model"], torch.from_numpy(noisy), torch.from_numpy(clean)
    optimizer = hparams["opt_class"](model.named_parameters())

    def step() -> tuple[float, float]:
        series = model.analyse(x)
        loss = hparams["loss"](series, y, torch.ones(len(x)))
        model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), hparams["max_grad_norm"])
        optimizer.step()
        return loss.item(), Signals(series.waveform(x.shape[1])[0].detach().numpy(), clean[0]).si_snr

    return step


def cost(name: str, flags: dict[str, str]) -> str:
    """A row of the table, for the model file's own batch. The memory is the whole process's peak."""
    set_up_process()
    settings = load_settings("folders", name, flags).resolved
    batch, seconds = settings["batch_size"], settings["segment_seconds"]
    clean, noise = np.random.default_rng(0).normal(0, 0.03, (2, batch, round(seconds * RATE))).astype(np.float32)
    step = trainer(name, flags, clean + noise, clean)
    step()
    start, steps = time.process_time(), 0
    while time.process_time() < start + 3:
        step()
        steps += 1
    speed = steps * batch * seconds / (time.process_time() - start)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    label = " ".join([name, *(f"--{key} {value}" for key, value in flags.items())])
    return f"| `{label}` | {batch} x {seconds:g} s | {speed:.1f} | {gigabytes:.1f} |"


def costs() -> None:
    print("| Model file | Batch | Audio seconds per core-second | Memory (GB) |\n|---|---|---|---|")
    forms: list[tuple[str, dict[str, str]]] = [(name, {}) for name in (*MODELS, "masknet")]
    for name, flags in forms:
        with ProcessPoolExecutor(1) as process:
            print(process.submit(cost, name, flags).result(), flush=True)


def set_up_process() -> None:
    tune_cpu()
    torch.set_num_threads(1)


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
    if options.overfit:
        set_up_process()
        clean = load_mono(options.overfit[0])
        noise = np.resize(load_mono(options.overfit[1]), len(clean))
        overfit(clean + noise * clean.std() / noise.std(), clean, options.steps)
    else:
        costs()


if __name__ == "__main__":
    main()
