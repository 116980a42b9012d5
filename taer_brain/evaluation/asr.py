"""Speech recognisers behind one call: mono audio at 16 kHz to its text."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from taer_brain.errors import InputError, ModelError
from taer_brain.evaluation.recordings import Recording, pieces
from taer_brain.evaluation.segments import Segment, cut_at_pauses, joined
from taer_brain.storage.sources import SETTINGS_FILE, first_line
from taer_brain.text.words import Normaliser, WordErrors, count_errors

CHALLENGE_MODEL = "facebook/wav2vec2-base-960h"
SHORTEST_SAMPLES = 400


@dataclass(frozen=True)
class Transcriber:
    recognise: Callable[[np.ndarray, bool], list[Segment]]  # up to 30 s, and whether to time each word
    english: Normaliser | None = None  # Whisper's own

    def __call__(self, audio: Recording) -> str:
        return joined(self.listen(pieces(audio)))

    def listen(self, blocks: Iterable[np.ndarray], timed: bool = False) -> Iterator[Segment]:
        """A segment for each piece of up to 30 s or, if `timed` and the recogniser can tell, for each word."""
        start = 0
        for piece in cut_at_pauses(blocks):
            # Digital silence has no words, and wav2vec2 raises on less than a frame.
            if len(piece) >= SHORTEST_SAMPLES and piece.any():
                yield from (segment.delayed(start) for segment in self.recognise(piece, timed) if segment.text)
            start += len(piece)

    def errors(self, reference: str, hypothesis: str) -> WordErrors:
        return count_errors(reference, hypothesis, self.english)


def load_transcriber(
    name: str,
    *,
    trust: bool = False,
    device: str = "cpu",
    remedy: str = "",
    language: str | None = None,
    dtype: str = "float32",
    token: str | None = None,
) -> Transcriber:
    """`name` is a transformers or SpeechBrain model, as a Hub id or a folder.

    A SpeechBrain model's YAML runs code, so one from outside SpeechBrain's own Hub account needs `trust`.
    `language` is for Whisper, which otherwise guesses it from each piece of audio. `dtype` is for transformers.
    """
    from taer_brain.evaluation import recognisers

    recognisers.check_device(device)
    speechbrains_own = name.startswith("speechbrain/") and not Path(name).exists()
    try:
        source = _within_reach(name, token)
        if not (speechbrains_own or _has_speechbrain_settings(source, token)):
            recogniser = recognisers.from_transformers(source, device, language, dtype, token)
            return Transcriber(recogniser, recogniser.english)
        if not (trust or speechbrains_own):
            raise ModelError(f"{name} is a SpeechBrain model, whose YAML runs code; if you trust it, pass --trust")
        if dtype != "float32":
            raise InputError(f"{name} is a SpeechBrain model, which runs in float32 only; leave out --dtype")
        recognisers.language_code(name, language, None)
        return Transcriber(recognisers.SpeechBrain(name, device, token))
    except (InputError, ModelError, ModuleNotFoundError):
        raise
    except Exception as error:  # two libraries, the Hub client and the network each have their own
        raise ModelError(
            f"the ASR model {name} cannot be loaded ({first_line(error)}). Check its name and the network, "
            "or give a folder that holds it" + (f". To go on without it, pass {remedy}" if remedy else "")
        ) from error


def _within_reach(name: str, token: str | None) -> str:
    """The name or, without a network, its cached folder. The Hub's client would retry each file for a minute."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url, try_to_load_from_cache
    from huggingface_hub.errors import HfHubHTTPError

    if Path(name).is_dir():
        return name
    try:
        with suppress(HfHubHTTPError):  # the Hub has answered
            get_hf_file_metadata(hf_hub_url(name, "config.json"), token=token)
    except Exception:
        for file in ("config.json", SETTINGS_FILE):
            if isinstance(cached := try_to_load_from_cache(name, file), str):
                return str(Path(cached).parent)
        raise
    return name


def _has_speechbrain_settings(name: str, token: str | None) -> bool:
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import EntryNotFoundError, HfHubHTTPError

    if Path(name).is_dir():
        return Path(name, SETTINGS_FILE).is_file()
    for file in ("preprocessor_config.json", SETTINGS_FILE):
        try:
            hf_hub_download(name, file, token=token)
        except (EntryNotFoundError, HfHubHTTPError):
            continue
        return file == SETTINGS_FILE
    return False
