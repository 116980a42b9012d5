"""A run's settings as the `run.yaml` of shipped weights."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from taer_brain import tagged_yaml
from taer_brain.experiment.settings import Testing

HEADING = "# The run that made these weights. To repeat it: tools/rebuild.sh WORK this/file\n"
OF_ONE_MACHINE = ("code_folder", "jobs", "num_workers", *Testing.model_fields)


def run_file(values: dict[str, Any]) -> str:
    """Its paths start from the folder that holds the run. It must be budgeted in steps, so that it can be repeated."""
    if not values.get("max_steps") or values.get("max_minutes"):
        raise SystemExit("error: shipped weights come from a run that has max_steps, and no max_minutes")
    return HEADING + tagged_yaml.dump(dict(portable(values)))


def portable(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    work = Path(values["output_folder"]).parent
    for key, value in values.items():
        if isinstance(value, str) and Path(value).is_absolute() and key not in OF_ONE_MACHINE:
            if not Path(value).is_relative_to(work):
                raise SystemExit(f"error: {key} lies outside {work}, so nobody else could repeat the run")
            yield key, Path(value).relative_to(work).as_posix()
        elif key not in OF_ONE_MACHINE:
            yield key, value
