"""Fixed scenes of a distant talker, hard enough that the raw first channel has a Task-Metric of about 0.4."""

from argparse import ArgumentParser, Namespace
from functools import partial

from benchmarks.data import Utterance, add_data, load_data, pool
from taer_brain.simulation.distant import Distant
from taer_brain.simulation.microphones import ambisonic, spaced

RT60, DISTANCE, SNR_DB = (0.4, 1.2), (1, 5), (-5, 10)


def add_rooms(parser: ArgumentParser, count: int) -> None:
    add_data(parser, count, (3, 10))
    parser.add_argument("--microphones", type=int, help="so many on a circle of 6 to 20 cm, in place of B-format")


def load_rooms(options: Namespace) -> tuple[list[Utterance], Distant]:
    utterances, noise = load_data(options)
    build = partial(spaced, options.microphones) if options.microphones else ambisonic
    return utterances, Distant(pool(options.speech), noise, RT60, DISTANCE, SNR_DB, quiet_share=0, build=build)
