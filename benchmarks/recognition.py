"""Transcripts that are remembered on disk, since recognising costs far more than anything else here."""

import hashlib
import sqlite3
from argparse import ArgumentParser
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from taer_brain.evaluation.asr import Transcriber, load_transcriber

CACHE = Path.home() / ".cache" / "taer-brain" / "transcripts.sqlite"


def add_recognisers(parser: ArgumentParser, default: list[str]) -> None:
    parser.add_argument("--recognisers", nargs="*", default=default, help="%(default)s")
    parser.add_argument("--device", default="cpu", help="for the recognisers, such as cuda")
    parser.add_argument("--dtype", default="float32", choices=("float32", "bfloat16"), help="of the recognisers")


@cache
def _store(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(parents=True, exist_ok=True)
    store = sqlite3.connect(path, timeout=60, isolation_level=None)
    store.execute("CREATE TABLE IF NOT EXISTS heard (key TEXT PRIMARY KEY, text TEXT)")
    return store


class Recogniser:
    def __init__(self, name: str, device: str, dtype: str) -> None:
        self.name, self.device, self.dtype = name, device, dtype

    @cached_property
    def transcriber(self) -> Transcriber:
        """Whisper is told that the speech is English, or heavy noise would make it guess other languages."""
        language = "en" if "whisper" in self.name and not self.name.endswith(".en") else None
        return load_transcriber(self.name, device=self.device, dtype=self.dtype, language=language)

    def hear(self, audio: np.ndarray, treatment: str = "", treat: Callable[[np.ndarray], np.ndarray] = np.copy) -> str:
        """The text of `treat(audio)`. `treatment` identifies that function, which a known text saves running."""
        store = _store(CACHE)
        key = hashlib.sha256(f"{self.name} {self.dtype} {treatment}".encode() + audio.tobytes()).hexdigest()
        if known := store.execute("SELECT text FROM heard WHERE key = ?", [key]).fetchone():
            return known[0]
        text = self.transcriber(treat(audio))
        store.execute("INSERT OR REPLACE INTO heard VALUES (?, ?)", [key, text])
        return text
