"""Upload a model folder with its card to the Hugging Face Hub."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from taer_brain.errors import ModelError
from taer_brain.storage.sources import CARD_FILE, locate, upload


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="MODEL_DIR", help="a run's model/ folder")
    parser.add_argument("repo_id", metavar="REPO_ID", help="owner/name; made if need be")
    parser.add_argument("--private", action="store_true", help="make it private (default: as its owner has set)")
    parser.add_argument("--revision", help="a branch to upload to")
    parser.add_argument("--token", help="one that may write (default: your login, or HF_TOKEN)")
    parser.add_argument("--trust", action="store_true", help="let the model's YAML run code while it is checked")


def run(options: Namespace) -> None:
    folder = locate(options.folder)
    from taer_brain.storage import folder as storage
    from taer_brain.storage.own_code import own_files

    stored = storage.load(folder, trust=options.trust)  # nobody should download a model that does not load
    if not (folder / CARD_FILE).is_file():
        raise ModelError(f"{folder} has no model card; describe the model and its licence in {CARD_FILE}")
    code = own_files(stored.blueprint, folder)
    if code:
        print("With the model's own code:", *code)
    access = {"token": options.token, "private": options.private, "revision": options.revision}
    print(upload(folder, code, options.repo_id, **access))
