"""Make a run's model a shipped one. Its card is kept, and docs/results.md needs new figures."""

from argparse import ArgumentParser
from pathlib import Path

from run_file import run_file

from taer_brain import tagged_yaml
from taer_brain.errors import TaErError
from taer_brain.export.shipping import ship
from taer_brain.files import write_text
from taer_brain.storage.sources import DEFAULT_MODEL, RUN_FILE, SETTINGS_FILE, SHIPPED, shipped_names


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, metavar="RUN/model")
    parser.add_argument("name", nargs="?", default=DEFAULT_MODEL, help="of the shipped folder (%(default)s)")
    parser.add_argument("--top-band", choices=shipped_names(), help="take this model's gains above 8 kHz")
    options = parser.parse_args()
    source, target = options.source.resolve(), SHIPPED / options.name
    settings = source.with_name(SETTINGS_FILE)
    if source != target.resolve() and not settings.is_file():
        parser.error(f"{source.parent} has no {SETTINGS_FILE}; give the model folder of a run of `taer train`")
    run = None if source == target.resolve() else run_file(tagged_yaml.parse(settings.read_bytes()))
    try:
        ship(source, target, options.top_band and SHIPPED / options.top_band)
        if run is not None:
            note = f"# The top band is that of {options.top_band}.\n" if options.top_band else ""
            write_text(target / RUN_FILE, note + run, overwrite=True)
    except TaErError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
