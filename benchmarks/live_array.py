"""A live array against the mono model, by STOI, when the talker changes, a microphone fails, or an hour passes."""

from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from benchmarks.data import Utterance
from benchmarks.rooms import add_rooms, load_rooms
from taer_brain.engines.stages import Model
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import RATE
from taer_brain.runtime import Stream, enhance, load_model
from taer_brain.simulation.augment import unit
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms.distant import Distant

TURN = 8 * RATE
SPANS = (0, 2, 4, 8)  # seconds after a change
FAULTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "No fault": lambda x: x,
    "The first channel dead": lambda x: np.c_[0 * x[:, 0], x[:, 1:]],
    "The last channel dead": lambda x: np.c_[x[:, :-1], 0 * x[:, 0]],
    "The last a copy of the first": lambda x: np.c_[x[:, :-1], x[:, 0]],
    "All copies of the first": lambda x: x[:, [0] * x.shape[1]],
    "The first channel clipped": lambda x: np.c_[x[:, 0].clip(-x[:, 0].std() / 2, x[:, 0].std() / 2), x[:, 1:]],
    "The first channel inverted": lambda x: np.c_[-x[:, 0], x[:, 1:]],
    "After 5 s of digital silence": lambda x: np.pad(x, ((5 * RATE, 0), (0, 0))),
}


def live(x: np.ndarray, model: Model) -> np.ndarray:
    stream = Stream(model=model, channels="beamform")
    return np.concatenate([stream.process(x), stream.flush()])


def gain(output: np.ndarray, mono: np.ndarray, dry: np.ndarray, part: slice = slice(None)) -> float:
    return Signals(output[part], dry[part]).stoi - Signals(mono[part], dry[part]).stoi


def faults(utterances: Sequence[Utterance], rooms: Distant, model: Model) -> None:
    gains: dict[str, list[float]] = {name: [] for name in FAULTS}
    for name, dry, _ in utterances:
        x = rooms.record([dry], generator(0, name, 0, 0)).noisy
        mono = enhance(x[:, 0], model=model)
        for fault, harm in FAULTS.items():
            gains[fault].append(gain(live(harm(x), model)[-len(dry) :], mono, dry))
    for fault, found in gains.items():
        print(f"| {fault} | {np.mean(found):+.3f} |", flush=True)


def changes(utterances: Sequence[Utterance], rooms: Distant, model: Model) -> None:
    """The second talker says the same twice, so the repeat shows what a settled beam gives for those words."""
    spans, gains = list(pairwise(SPANS)), []
    for number, one in enumerate(utterances):
        other = utterances[number - len(utterances) // 2]
        first, second = (unit(np.resize(dry, TURN)) for dry in (one.clean, other.clean))
        turns = [first, np.tile(second, 2)]
        x = rooms.record(turns, generator(0, one.name, 0, 0)).noisy
        signals = live(x, model), enhance(x[:, 0], model=model), np.concatenate(turns)
        parts = [slice(turn * TURN + a * RATE, turn * TURN + b * RATE) for a, b in spans for turn in (1, 2)]
        gains.append([gain(*signals, part) for part in parts])
    for (start, stop), (new, settled) in zip(spans, np.mean(gains, 0).reshape(-1, 2), strict=True):
        print(f"| {start} to {stop} s after the talker changes | {new:+.3f}, against {settled:+.3f} once settled |")


def hour(utterances: Sequence[Utterance], rooms: Distant, model: Model) -> None:
    """One minute, sixty times: two talkers, a long pause and a mute."""
    speech = np.concatenate([unit(utterance.clean) for utterance in utterances])
    turns = [*np.resize(speech, (2, 20 * RATE)), np.zeros(15 * RATE, np.float32)]
    x = np.pad(rooms.record(turns, generator(0, "hour", 0, 0)).noisy, ((0, 5 * RATE), (0, 0)))
    dry, mono = np.concatenate(turns[:2]), enhance(x[:, 0], model=model)
    stream = Stream(model=model, channels="beamform", fixed_blocks=True)
    for minute in range(1, 61):
        output = stream.process(x)[round(stream.latency * RATE) :]
        if minute in (1, 2, 60):
            print(f"| Minute {minute} | {gain(output, mono, dry, slice(len(dry))):+.3f} |", flush=True)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_rooms(parser, 8)
    parser.add_argument("--only", choices=("faults", "changes", "hour"))
    options = parser.parse_args()
    (utterances, rooms), model = load_rooms(options), load_model(options.model)
    print("| Case | STOI above the mono model on a good channel |\n|---|---|")
    for case in (faults, changes, hour):
        if options.only in (None, case.__name__):
            case(utterances, rooms, model)


if __name__ == "__main__":
    main()
