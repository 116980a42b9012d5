"""Make a run's model a shipped one. Its card is kept, and needs new figures."""

from argparse import ArgumentParser
from pathlib import Path

from taer_brain.errors import TaErError
from taer_brain.export.shipping import ship
from taer_brain.storage.sources import DEFAULT_MODEL, SHIPPED, shipped_names


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, metavar="RUN/model")
    parser.add_argument("name", nargs="?", default=DEFAULT_MODEL, help="of the shipped folder (%(default)s)")
    parser.add_argument("--top-band", choices=shipped_names(), help="take this model's gains above 8 kHz")
    options = parser.parse_args()
    try:
        ship(options.source, SHIPPED / options.name, options.top_band and SHIPPED / options.top_band)
    except TaErError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
