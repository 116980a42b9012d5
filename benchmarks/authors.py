"""Our TaEr in the paper's form beside its authors' TaylorSENet: the same batches, loss and optimiser."""

import sys
import tomllib
from argparse import ArgumentParser
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.data import add_data, load_data, mix, pool, snr_in_turn
from benchmarks.quality import row
from taer_brain.data.pool import Pool
from taer_brain.experiment.process import tune_cpu
from taer_brain.framing import RATE
from taer_brain.models import Start, State, TaEr, TaylorNet
from taer_brain.models.compiling import compile_layers
from taer_brain.simulation.draws import generator
from taer_brain.training.losses import SpectrumLoss

THEIR_SCALE = 3.3  # their compressed spectra against ours, since their transform is not normalised
LR, MAX_GRAD_NORM, SNR_DB = 5e-4, 5.0, (-5, 20)
REPORT_STEPS = 200
LOSS = SpectrumLoss()


class Theirs(nn.Module):
    """Their whole network, as the one term of a series. All settings but the norm are those of their own file."""

    def __init__(self, checkout: Path, norm: str) -> None:
        super().__init__()
        sys.path.insert(0, str(checkout))
        settings = tomllib.loads((checkout / "configs/train_config.toml").read_text(encoding="utf-8"))
        arguments = settings["net"]["TaylorSENet"]["args"] | {"norm_type": norm}
        self.network = import_module("nets.TaylorSENet").TaylorSENet(**arguments)

    def forward(self, spectrum: Tensor, state: State) -> Start:
        estimate = self.network(THEIR_SCALE * spectrum[:, :, 0].permute(1, 2, 0, 3))
        return Start(estimate.permute(2, 0, 1, 3) / THEIR_SCALE, spectrum)


def build_models(checkout: Path) -> dict[str, TaylorNet]:
    """Their file chooses instance norm, which sees the whole clip. The paper's cumulative norm sees only the past."""
    makers = {
        "Ours": lambda: TaEr(separate_encoder=True),
        "Theirs, cumulative norm": lambda: TaylorNet(Theirs(checkout, "cLN"), []),
        "Theirs, instance norm": lambda: TaylorNet(Theirs(checkout, "IN"), []),
    }
    models: dict[str, TaylorNet] = {}
    for name, make in makers.items():
        torch.manual_seed(0)
        models[name] = make()
    compile_layers(models["Ours"])
    return models


def batch(speech: Pool, noise: Pool, step: int, clips: int, samples: int) -> tuple[Tensor, Tensor]:
    """Noisy and clean."""
    rng = generator(0, "authors", step, 0)
    clean = [speech.segment(rng, samples) for _ in range(clips)]
    noisy = [mix(f"{step} {number}", x, noise, rng.uniform(*SNR_DB)) for number, x in enumerate(clean)]
    return torch.tensor(np.stack(noisy), dtype=torch.float32), torch.tensor(np.stack(clean))


def train_step(model: TaylorNet, optimizer: torch.optim.Optimizer, noisy: Tensor, clean: Tensor) -> float:
    series = model.analyse(noisy)
    loss = LOSS(series, clean, torch.ones(len(clean)))
    optimizer.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(model.parameters(), MAX_GRAD_NORM, foreach=True)
    optimizer.step()
    return loss.item()


@torch.no_grad()
def enhanced(model: nn.Module, noisy: np.ndarray) -> np.ndarray:
    return model(torch.tensor(noisy[None], dtype=torch.float32))[0].numpy()


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="of Andong-Li-speech/TaylorSENet")
    parser.add_argument("train_speech", type=Path)
    parser.add_argument("train_noise", type=Path)
    add_data(parser, 12, (3, 6))
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--clips", type=int, default=2, help="in a batch (%(default)s)")
    parser.add_argument("--clip-seconds", type=float, default=0.5)
    options = parser.parse_args()
    tune_cpu()
    models = build_models(options.checkout)
    optimizers = [torch.optim.Adam(model.parameters(), LR, fused=True) for model in models.values()]
    speech, noise, losses = pool(options.train_speech), pool(options.train_noise), []
    print(f"| Mean loss of steps | {' | '.join(models)} |\n|---|---|---|---|")
    for step in range(1, options.steps + 1):
        signals = batch(speech, noise, step, options.clips, round(options.clip_seconds * RATE))
        losses.append([train_step(*own, *signals) for own in zip(models.values(), optimizers, strict=True)])
        if step % REPORT_STEPS == 0 or step == options.steps:
            means = " | ".join(f"{mean:.4f}" for mean in np.mean(losses, 0))
            print(f"| {step - len(losses) + 1} to {step} | {means} |", flush=True)
            losses.clear()

    utterances, unseen = load_data(options)
    pairs = [(mix(u.name, u.clean, unseen, snr_in_turn(number)), u.clean) for number, u in enumerate(utterances)]
    print("\n| | WB-PESQ / STOI / SI-SNR |\n|---|---|")
    for name, model in {"Unprocessed": nn.Identity(), **models}.items():
        row(name, pairs, partial(enhanced, model.eval()))


if __name__ == "__main__":
    main()
