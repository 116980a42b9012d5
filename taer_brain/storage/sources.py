"""A shipped name, a path or a Hub id to local files, and a folder to the Hub. No torch."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar, cast

from taer_brain.errors import InputError, ModelError

SHIPPED = Path(__file__).parent.parent / "weights"
DEFAULT_MODEL = "taerband"
OFFLINE_MODEL = "taerband-offline"
DRY_MODEL = "taerband-dry"
FOCUS_MODEL = "taerband-focus"
# The shipped weights that remove a room's echo too, by those that they were trained on from.
DRY_FORMS = {OFFLINE_MODEL: DRY_MODEL, "taer": "taer-dry"}
SETTINGS_FILE = "hyperparams.yaml"
WEIGHTS_FILE = "enhance_model.ckpt"
RUN_FILE = "run.yaml"  # in a shipped folder: the file that trained it
CARD_FILE = "README.md"
SOURCE_IN_CARD = '"path/to/this/folder"'  # publishing puts the Hub id in its place
_OTHER_CODE = rb"!\w+:(?!taer_brain\.|speechbrain\.)"
CORE_FILE = "weights.taer"
EXPORTED = (".onnx", ".taer")  # a graph, and weights for the C library

ModelSource = str | os.PathLike[str] | None
Chosen = TypeVar("Chosen")


def shipped_names() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{SETTINGS_FILE}"))


def is_dry(folder: Path) -> bool:
    return folder.parent == SHIPPED and folder.name in DRY_FORMS.values()


def focused(source: Chosen | None, focus: bool) -> Chosen | Path | None:
    """With `focus`, the model that keeps only the nearest voice."""
    if not focus or getattr(source, "nearest", False):
        return source
    if source not in (None, DEFAULT_MODEL, FOCUS_MODEL):
        raise InputError(f"focus chooses the model {FOCUS_MODEL}; leave out either focus or the model")
    return SHIPPED / FOCUS_MODEL


def or_default(
    source: Chosen | None, channels: str | None, dereverb: bool = False, focus: bool = False
) -> Chosen | Path:
    """For a whole recording. Where no model is named, it gets the offline one, or the dry one for a room or an array.

    `taer` has a dry form too, which those take in its place.
    """
    if dereverb and channels == "beamform":
        raise InputError("channels beamform takes the room out of an array by itself; leave out dereverb")
    if dereverb and focus:
        raise InputError("focus and dereverb each choose a model; run one after the other, with focus first")
    if focus:
        return cast("Chosen | Path", focused(source, focus))
    if source is None:
        return SHIPPED / (DRY_MODEL if dereverb or channels == "beamform" else OFFLINE_MODEL)
    name = source if isinstance(source, str) and not Path(source, WEIGHTS_FILE).is_file() else ""
    if name in DRY_FORMS and (dereverb or (channels == "beamform" and name != OFFLINE_MODEL)):
        return SHIPPED / DRY_FORMS[name]
    if dereverb and name not in DRY_FORMS.values():
        raise InputError(f"only {' and '.join(DRY_FORMS)} have a dry form; leave out either dereverb or the model")
    return source


def graph_file(rate: int, late: bool = False) -> str:
    """The name of a graph in a shipped folder."""
    return f"graph-{rate}{'-late' * late}.onnx"


def locate(
    source: ModelSource,
    *,
    revision: str | None = None,
    token: str | bool | None = None,
    settings_file: str = SETTINGS_FILE,
    offline: bool = False,
    cache_folder: str | None = None,
) -> Path:
    """The model's folder or exported file. A model folder on disk wins over a name or id that is spelt the same."""
    name = DEFAULT_MODEL if source is None else os.fspath(source)
    path = Path(name).expanduser()
    on_disk = source is not None and ((path / settings_file).is_file() or (path.suffix in EXPORTED and path.is_file()))
    on_disk = on_disk and (name not in shipped_names() or (path / WEIGHTS_FILE).is_file())  # a run has settings too
    if on_disk or name in shipped_names():
        if revision:
            raise ModelError(f"{name} is on this machine, and only a model on the Hub has a revision; leave it out")
        return path if on_disk else SHIPPED / name
    if name == "taerband-foa":
        raise ModelError(f"{name} is no longer shipped; in its place choose channels beamform and the second pass")
    if path.exists():
        hint = f"; try {path / 'model'}" if (path / "model" / settings_file).is_file() else ""
        raise ModelError(f"{name} is neither a model folder (with {settings_file}) nor an exported file{hint}")
    if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name) or path.suffix in EXPORTED or not isinstance(source, str):
        raise ModelError(
            f"there is no model {name!r}. Give a model folder, an .onnx or .taer file, a Hub id (owner/name) "
            f"or a shipped name: {', '.join(shipped_names())}"
        )
    from huggingface_hub import hf_hub_download, snapshot_download

    options: dict[str, Any] = {"token": token, "local_files_only": offline, "cache_dir": cache_folder}
    try:
        for file in (settings_file, WEIGHTS_FILE):
            found = Path(hf_hub_download(name, file, revision=revision, **options))
            if not offline:
                revision = found.parent.name  # all files from one commit
        if re.search(_OTHER_CODE, (found.parent / settings_file).read_bytes()):
            snapshot_download(name, revision=revision, allow_patterns="*.py", **options)
    except Exception as error:  # the client raises its own, its HTTP library's and the system's errors
        raise ModelError(
            f"{name} is not a folder, and fetching it from the Hugging Face Hub failed ({first_line(error)}). "
            "Check the path or id, the revision, the network and, for a private model, the token"
        ) from error
    return found.parent


def upload(
    folder: Path, code: Sequence[Path], repo_id: str, *, token: str | None, private: bool, revision: str | None
) -> str:
    """Upload a model with its card and its own `code`, in one commit. Returns the model's address."""
    from huggingface_hub import HfApi

    api = HfApi(token=token)
    try:
        address = api.create_repo(repo_id, private=private or None, exist_ok=True)  # None: the owner's default
        if private and not api.model_info(address.repo_id).private:
            raise ModelError("it exists and is public, so nothing was uploaded")
        if revision:
            api.create_branch(address.repo_id, branch=revision, exist_ok=True)
        with TemporaryDirectory() as copy:
            for name in (Path(SETTINGS_FILE), Path(WEIGHTS_FILE), *code):
                Path(copy, name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(folder / name, Path(copy, name))
            card = (folder / CARD_FILE).read_bytes().replace(SOURCE_IN_CARD.encode(), f'"{address.repo_id}"'.encode())
            Path(copy, CARD_FILE).write_bytes(card)
            message = "Upload a TaEr model"
            api.upload_folder(repo_id=address.repo_id, folder_path=copy, revision=revision, commit_message=message)
    except Exception as error:
        raise ModelError(
            f"uploading to {repo_id} failed ({first_line(error)}). "
            "Check the id (owner/name), the network, and that the token may write (hf auth login, or --token)"
        ) from error
    return str(address)


def first_line(error: BaseException) -> str:
    """The gist of a library's error, for a message of ours."""
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0][:200]}"
