"""Make a corpus in L3DAS22's layout from any speech and noise. The splits share no speaker, noise file or room."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.cli.options import add_encoding, count, number
from taer_brain.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--speech", required=True, metavar="DIR", help="mono speech, at least three speakers")
    parser.add_argument("--noise", required=True, metavar="DIR", help="noise, at least three files")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="a new folder")
    for split, default in (("train", 1000), ("dev", 100), ("test", 100)):
        parser.add_argument(f"--{split}", type=count, default=default, metavar="N", help="pairs (%(default)s)")
    bounds = {"nargs": 2, "type": number, "metavar": ("LOW", "HIGH")}
    parser.add_argument("--rt60", default=(0.3, 0.7), help="seconds (0.3 0.7)", **bounds)  # type: ignore[arg-type]
    parser.add_argument("--snr", default=(6, 16), help="dB (6 16, as in L3DAS22)", **bounds)  # type: ignore[arg-type]
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--aligned", action="store_true", help="remove the sound's travel time, for causal models")
    add_encoding(parser)


def run(options: Namespace) -> None:
    if options.snr[0] > options.snr[1] or options.seed < 0:
        raise InputError("give --snr with the lower bound first, and a --seed of zero or more")
    from taer_brain.corpora.simulator import simulate

    counts = (options.train, options.dev, options.test)
    mixing = (tuple(options.rt60), options.snr, options.seed, options.aligned)
    simulate(options.speech, options.noise, options.output, counts, *mixing, options.encoding)
    print(f"Wrote {sum(counts)} simulated pairs to {options.output}; give it to the L3DAS22 recipe as --data_folder")
