"""The faults that the package reports to its users, and how."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

LIGHT_DISTRIBUTION = "taer-brain-runtime"
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TaErError(Exception):
    """A fault that the user can mend. The message names the cause and the remedy."""


class InputError(TaErError, ValueError):
    """Audio, a corpus or a setting cannot be used."""


class ModelError(TaErError):
    """A model cannot be found, trusted, loaded or exported."""


class AudioWarning(UserWarning):
    """Audio was damaged or had to be limited, and was processed all the same."""


def check_order(order: int | None, highest: int) -> None:
    if order is not None and not 0 <= order <= highest:
        raise InputError(f"this model has the orders 0 to {highest}, not {order}")


def require(purpose: str, *modules: str) -> None:
    """Fail early, and with the remedy, if an optional dependency is missing."""
    missing = [name for name in modules if find_spec(name) is None]
    if missing:
        # The light distribution has the same files, and must go first.
        first = "" if find_spec("torch") else f"`pip uninstall {LIGHT_DISTRIBUTION}`, then "
        raise TaErError(f'{purpose} needs {" and ".join(missing)}; in the checkout, run: {first}pip install ".[all]"')


def _needs_full_package(error: ModuleNotFoundError) -> str:
    return (
        f"this needs {error.name or error}, which comes with the full package; "
        f"run `pip uninstall {LIGHT_DISTRIBUTION}`, then `pip install .` in the checkout"
    )


class _MissingPackage(TaErError, ImportError):
    pass


@contextmanager
def full_package() -> Iterator[None]:
    """Round imports that the light distribution cannot satisfy."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise _MissingPackage(_needs_full_package(error)) from None


@contextmanager
def exit_on_error() -> Iterator[None]:
    """For a program's outermost call: a user's mistake, a full disk or Ctrl-C ends it with one message."""
    try:
        yield
    except TaErError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {describe(error)}")
    except ModuleNotFoundError as error:
        sys.exit(f"error: {_needs_full_package(error)}")
    except MemoryError:
        sys.exit("error: the memory ran out; close other programs, or use fewer --jobs or shorter files")
    except KeyboardInterrupt:
        with suppress(OSError):  # the terminal may be gone
            print("interrupted; repeat the command to continue", file=sys.stderr)
        sys.exit(130)


def describe(error: OSError) -> str:
    remedy = "free some space" if error.errno in DISK_FULL else "check the path and its permissions"
    return f"{error.filename or 'a file operation failed'}: {error.strerror or error}; {remedy}"
