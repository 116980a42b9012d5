"""A user's metric: a function of the estimate and the reference, named as `file.py:function` or `module:function`."""

import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from taer_brain.errors import InputError
from taer_brain.storage.sources import first_line

FORM = "file.py:function"
Function = Callable[[np.ndarray, np.ndarray | None], Any]


def is_own(metric: str) -> bool:
    return bool(re.fullmatch(r"(?:.+\.py|\w+(?:\.\w+)*):[^\W\d]\w*", metric))


def label(metric: str) -> str:
    """What tables and result files call it."""
    return metric.rpartition(":")[2]


def anchored(metric: str) -> str:
    """A name that means the same from any folder. Nothing is imported."""
    home, _, name = metric.rpartition(":")
    return f"{os.path.abspath(os.path.expanduser(home))}:{name}" if home.endswith(".py") else metric


@cache
def load(metric: str) -> Function:
    """This runs the user's code."""
    home, _, name = metric.rpartition(":")
    try:
        function = getattr(_from_file(Path(home)) if home.endswith(".py") else importlib.import_module(home), name)
    except Exception as error:  # the file may hold any code
        raise InputError(f"the metric {metric} cannot be loaded ({first_line(error)}); name it as {FORM}") from error
    if not callable(function):
        raise InputError(f"the metric {metric} is not a function; define it as {name}(estimate, reference)")
    return function


@cache
def _from_file(path: Path) -> Any:
    """Under a name of its own, since a `metrics.py` or `signal.py` may be imported already."""
    spec: Any = importlib.util.spec_from_file_location(f"taer_metric_{len(sys.modules)}", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the files beside it
    spec.loader.exec_module(module)
    return module
