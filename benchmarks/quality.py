"""WB-PESQ, STOI and SI-SNR on simulated mixtures: by level, room, band and order, and the scenes of real calls."""

import math
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks import scenes
from benchmarks.data import Utterance, add_data, load_data, mix, snr_in_turn
from benchmarks.peers import Peer
from taer_brain.data.pool import Pool
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import RATE
from taer_brain.runtime import enhance, load_model
from taer_brain.simulation.augment import convolve, from_db, rms
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms.shoeboxes import RoomSpec

SCENES = 20  # of each case

Pairs = Sequence[tuple[np.ndarray, np.ndarray]]  # noisy, clean
Enhancer = Callable[[np.ndarray], np.ndarray]


def row(name: str, pairs: Pairs, *enhancers: Enhancer) -> None:
    cells = []
    for run in enhancers:
        scored = [Signals(run(noisy), clean) for noisy, clean in pairs]
        cells.append("{:.3f} / {:.3f} / {:.1f}".format(*np.mean([(s.wb_pesq, s.stoi, s.si_snr) for s in scored], 0)))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def conditions(utterances: Sequence[Utterance], noise: Pool, mixed: Pairs) -> dict[str, Pairs]:
    telephone = signal.butter(6, (300, 3400), "band", fs=RATE, output="sos")
    rooms = [RoomSpec("line", (0.3, 0.6), (1, 3)).draw(generator(0, "quality", 0, number)) for number in range(5)]

    def in_room(number: int, name: str, dry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        responses, arrival = rooms[number % len(rooms)]
        heard, early = (convolve(dry, responses[0, :end, 0]) for end in (None, arrival + RATE // 20))
        return mix(name, heard, noise, 10), early

    return {
        "Clean": [(u.clean, u.clean) for u in utterances],
        "20 dB": [(mix(u.name, u.clean, noise, 20), u.clean) for u in utterances],
        "Telephone band": [(signal.sosfilt(telephone, x), signal.sosfilt(telephone, y)) for x, y in mixed],
        "Reverberant, 10 dB": [in_room(number, u.name, u.clean) for number, u in enumerate(utterances)],
        # Rounded to 16 bits, as a quiet file would be.
        **{
            f"At {db} dBFS": [(np.round(x * (from_db(db) / rms(x)) * 2**15) / 2**15, y) for x, y in mixed]
            for db in (-58, -18)
        },
    }


def gain_db(run: Enhancer, signals: Sequence[np.ndarray]) -> list[float]:
    return [20 * math.log10(rms(run(x)) / rms(x) + 1e-10) for x in signals]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 80, (3, 8))
    parser.add_argument("--brief", action="store_true", help="0 to 15 dB alone, for choosing between models")
    parser.add_argument("--peers", type=Path, help="a folder with UL-UNAS's graph")
    parser.add_argument("--scenes", action="store_true", help="the table of long scenes alone")
    parser.add_argument("--voices", type=Path, nargs="*", default=[], help="folders of real song or laughter")
    parser.add_argument("--full-band", type=Path, help="a folder of clean speech at 44.1 or 48 kHz")
    options = parser.parse_args()
    (utterances, noise), model = load_data(options), load_model(options.model)
    if not options.brief:
        spread = [u.clean for u in utterances[:: max(1, len(utterances) // SCENES)]]
        scenes.table(scenes.figures(scenes.Scenes(model, noise), spread, options.voices, options.full_band))
    if options.scenes:
        return
    ours = partial(enhance, model=model)
    mixed = [(mix(u.name, u.clean, noise, snr_in_turn(number)), u.clean) for number, u in enumerate(utterances)]
    if options.brief:
        row(options.model or "Shipped", mixed, ours)
        row("Order 0", mixed, partial(enhance, model=load_model(options.model, order=0)))
        return
    print("\n| Input | Before | After |\n|---|---|---|")
    for name, pairs in ({"0 to 15 dB": mixed} | conditions(utterances, noise, mixed)).items():
        row(name, pairs, np.asarray, ours)
    print("\n| On the first row's input | After |\n|---|---|")
    for order in sorted({*range(model.late_order or model.order), model.late_order or model.order} - {model.order}):
        row(f"Order {order}", mixed, partial(enhance, model=load_model(options.model, order=order)))
    if options.peers:
        row("UL-UNAS", mixed, Peer("UL-UNAS", options.peers).enhance)
    for name, signals in (("Clean speech", [y for _, y in mixed]), ("Noise alone", [x - y for x, y in mixed])):
        gains = gain_db(ours, signals)
        print(
            f"{name}: mean {np.mean(gains):.2f} dB, median {np.median(gains):.2f}, {min(gains):.2f} to {max(gains):.2f}"
        )


if __name__ == "__main__":
    main()
