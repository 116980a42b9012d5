"""Our models beside DeepFilterNet3 at its own 48 kHz, on simulated mixtures of full-band speech and noise."""

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import signal

from benchmarks.data import mix, snr_in_turn
from benchmarks.peers import DeepFilterNet3
from taer_brain.audio.reading import find_audio, load, resample
from taer_brain.corpora.splits import fixed_choice
from taer_brain.data.clips import index
from taer_brain.data.pool import Pool
from taer_brain.evaluation.metrics import Signals
from taer_brain.runtime import enhance
from taer_brain.simulation.augment import unit

WIDE = DeepFilterNet3.RATE
TOP_BAND = signal.butter(10, 8000, "high", fs=WIDE, output="sos")


def scores(estimate: np.ndarray, clean: np.ndarray) -> tuple[float, ...]:
    narrow = Signals(resample(estimate, WIDE), resample(clean, WIDE))
    top, clean_top = (signal.sosfilt(TOP_BAND, x) for x in (estimate, clean))
    top_snr = 10 * np.log10(np.sum(clean_top**2) / np.sum((top - clean_top) ** 2))
    return narrow.wb_pesq, narrow.stoi, Signals(estimate, clean).si_snr, top_snr


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="clean speech at 44.1 or 48 kHz, of speakers that training lacked")
    parser.add_argument("noise", type=Path, help="noises likewise; those at lower rates are left out")
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--models", nargs="+", default=["taerband", "taerband-offline"])
    options = parser.parse_args()
    with TemporaryDirectory() as cache:
        clips = [clip for clip in index(find_audio(options.noise), Path(cache)) if clip.rate >= 44100]
    noise, files = Pool(clips, "full-band noise", rate=WIDE), find_audio(options.speech)
    pairs = []
    names = [file.relative_to(options.speech).as_posix() for file in files]
    for number, name in enumerate(sorted(fixed_choice(names, options.count))):
        clean = 0.05 * unit(load(options.speech / name, WIDE)[:, 0])
        pairs.append((mix(name, clean, noise, snr_in_turn(number)), clean))
    systems: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "Unprocessed": np.asarray,
        "DeepFilterNet3": DeepFilterNet3().enhance,
    }
    systems |= {name: partial(enhance, rate=WIDE, model=name) for name in options.models}
    print("| | WB-PESQ | STOI | SI-SNR, full band (dB) | SNR above 8 kHz (dB) |\n" + "|---" * 5 + "|")
    for name, run in systems.items():
        means = np.mean([scores(run(noisy), clean) for noisy, clean in pairs], 0)
        print("| {} | {:.2f} | {:.3f} | {:.1f} | {:.1f} |".format(name, *means), flush=True)


if __name__ == "__main__":
    main()
