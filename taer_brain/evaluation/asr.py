"""Speech recognisers behind one call: a mono array at 16 kHz to its text."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from taer_brain.errors import InputError, ModelError
from taer_brain.evaluation.recordings import Recording
from taer_brain.framing import RATE
from taer_brain.storage.sources import SETTINGS_FILE, first_line

CHALLENGE_MODEL = "facebook/wav2vec2-base-960h"
SHORTEST_SAMPLES = 400
LONGEST_SAMPLES = 30 * RATE

# No language fills a decoder with so little speech, so a decoder that is full by then is looping.
LOOPING_SAMPLES = 6 * RATE
_PROMPT_TOKENS = 4

Transcriber = Callable[[Recording], str]
_Recogniser = Callable[[np.ndarray], str]


def load_transcriber(
    name: str, *, trust: bool = False, device: str = "cpu", remedy: str = "", language: str | None = None
) -> Transcriber:
    """`name` is a transformers or SpeechBrain model, as a Hub id or a folder.

    A SpeechBrain model's YAML runs code, so one from outside SpeechBrain's own Hub account needs `trust`.
    `language` is for Whisper, which otherwise guesses it from each piece of audio.
    """
    speechbrains_own = name.startswith("speechbrain/") and not Path(name).exists()
    try:
        if speechbrains_own or _has_speechbrain_settings(name):
            if not (trust or speechbrains_own):
                raise ModelError(f"{name} is a SpeechBrain model, whose YAML runs code; if you trust it, pass --trust")
            _check_language(name, language, None)
            recognise = _speechbrain(name, device)
        else:
            recognise = _transformers(name, device, language)
    except (InputError, ModelError, ModuleNotFoundError):
        raise
    except Exception as error:  # two libraries, the Hub client and the network each have their own
        raise ModelError(
            f"the ASR model {name} cannot be loaded ({first_line(error)}). Check its name and the network, "
            "or give a folder that holds it" + (f". To go on without it, pass {remedy}" if remedy else "")
        ) from error

    def transcribe(audio: Recording) -> str:
        import torch

        with torch.inference_mode():
            # Whisper says "you" for silence, and wav2vec2 raises on less than a frame.
            pieces = (piece for piece in _pieces(audio) if len(piece) >= SHORTEST_SAMPLES and piece.any())
            return " ".join(recognise(piece.astype(np.float32)).strip() for piece in pieces).strip()

    return transcribe


def _pieces(audio: Recording) -> Iterator[np.ndarray]:
    """At most 30 s each, cut in a pause among the last ten seconds."""
    start = 0
    while len(audio) - start > LONGEST_SAMPLES:
        piece = audio[start : start + LONGEST_SAMPLES]
        cut = _pause(piece, 20 * RATE, LONGEST_SAMPLES)
        yield piece[:cut]
        start += cut
    yield audio[start:]


def _pause(audio: np.ndarray, start: int, stop: int) -> int:
    """The middle of the quietest tenth of a second between these samples."""
    tenth = RATE // 10
    whole_tenths = audio[start : stop - (stop - start) % tenth].reshape(-1, tenth)
    return start + int(np.square(whole_tenths).sum(1).argmin()) * tenth + tenth // 2


def _check_language(name: str, language: str | None, generation: Any) -> str | None:
    """The code to give the decoder. `generation` is a transformers model's configuration of it."""
    if language is None:
        return None
    from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

    wish = language.strip().lower()
    code = TO_LANGUAGE_CODE.get(wish, re.split("[-_]", wish)[0])
    if not getattr(generation, "is_multilingual", False):
        raise InputError(
            f"{name} has no choice of language; leave that out, or use a model such as openai/whisper-small"
        )
    if f"<|{code}|>" not in generation.lang_to_id:
        raise InputError(f"{name} knows no language {language!r}; give a code such as de, or a name such as german")
    return code


def _has_speechbrain_settings(name: str) -> bool:
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import EntryNotFoundError, HfHubHTTPError

    if Path(name).is_dir():
        return Path(name, SETTINGS_FILE).is_file()
    for file in ("preprocessor_config.json", SETTINGS_FILE):
        try:
            hf_hub_download(name, file)
        except (EntryNotFoundError, HfHubHTTPError):
            continue
        return file == SETTINGS_FILE
    return False


def _transformers(name: str, device: str, language: str | None) -> _Recogniser:
    import transformers

    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()  # wav2vec2 lacks a weight that only its training uses
    transformers.logging.disable_progress_bar()
    try:
        processor: Any = transformers.AutoProcessor.from_pretrained(name, trust_remote_code=False)
        generates = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False).is_encoder_decoder
        kind = transformers.AutoModelForSpeechSeq2Seq if generates else transformers.AutoModelForCTC
        model: Any = kind.from_pretrained(name, trust_remote_code=False).float().to(device).eval()
    finally:
        transformers.logging.set_verbosity(verbosity)
    code = _check_language(name, language, model.generation_config if generates else None)
    prompt = {"language": code, "task": "transcribe"} if code else {}
    room = getattr(model.config, "max_target_positions", None) or getattr(model.config, "max_position_embeddings", 448)
    most_tokens = room - _PROMPT_TOKENS

    def recognise(audio: np.ndarray) -> str:
        # One unpadded utterance at a time and greedy decoding, as in the L3DAS22 challenge.
        inputs = processor.feature_extractor(audio, sampling_rate=RATE, return_tensors="pt").to(device)
        if not generates:
            return processor.tokenizer.batch_decode(model(**inputs).logits.argmax(-1))[0]
        if model.config.model_type == "whisper":
            # Given features, `generate` encodes them twice: once to tell the language, and once to transcribe.
            inputs = {"encoder_outputs": model.get_encoder()(inputs["input_features"])}
        transformers.logging.set_verbosity_error()
        try:
            tokens = model.generate(**inputs, **prompt, max_new_tokens=most_tokens)[0]
        finally:
            transformers.logging.set_verbosity(verbosity)
        if len(tokens) >= most_tokens - 1:
            if len(audio) > LOOPING_SAMPLES:
                cut = _pause(audio, len(audio) // 3, 2 * len(audio) // 3)
                return " ".join(recognise(half).strip() for half in np.split(audio, [cut]) if half.any())
            tokens = tokens[: 20 + 10 * len(audio) // RATE]
        return processor.tokenizer.decode(tokens, skip_special_tokens=True)

    return recognise


def _speechbrain(name: str, device: str) -> _Recogniser:
    import torch
    from speechbrain.inference.ASR import EncoderASR, EncoderDecoderASR
    from speechbrain.utils.fetching import fetch

    settings = Path(fetch(SETTINGS_FILE, name)).read_text(encoding="utf-8")
    kind = EncoderASR if re.search(r"^decoding_function\s*:", settings, re.MULTILINE) else EncoderDecoderASR
    model = kind.from_hparams(source=name, run_opts={"device": device})
    return lambda audio: str(model.transcribe_batch(torch.from_numpy(audio)[None], torch.ones(1))[0][0])
