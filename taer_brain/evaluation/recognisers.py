"""Each kind of recogniser, as a call from up to 30 s of audio to segments of text."""

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
import transformers

from taer_brain.errors import InputError
from taer_brain.evaluation.segments import Segment, energies, is_unspaced, joined, pause
from taer_brain.framing import RATE
from taer_brain.storage.sources import SETTINGS_FILE, first_line
from taer_brain.text.words import Normaliser

# No language fills a decoder with so little speech, so a decoder that is full by then is looping.
LOOPING_SAMPLES = 6 * RATE
PROMPT_TOKENS = 4
LONGEST_WORD_TENTHS = 8
LONGEST_CHARACTER_TOKENS = 4  # one for each byte
# Whisper's authors drop a text by these two: the chance that nobody speaks, and its tokens' mean log-probability.
NO_SPEECH, UNSURE = 0.6, -1.0
REPETITIVE = 2.4  # their limit on how well a text compresses. The longer a loop, the surer Whisper is of it
MOST_INVENTED_TOKENS = 6  # it is often sure of "you" or "Thank you for watching!"


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # each kind of device has its own
        raise InputError(f"the device {device!r} cannot be used ({first_line(error)}); choose --device cpu") from error


def language_code(name: str, language: str | None, generation: Any) -> str | None:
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


@contextmanager
def _quietly() -> Iterator[None]:
    """transformers remarks on weights that only training uses, and on its own default settings."""
    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()
    try:
        yield
    finally:
        transformers.logging.set_verbosity(verbosity)


def _whole(audio: np.ndarray, text: str) -> list[Segment]:
    return [Segment(0.0, len(audio) / RATE, " ".join(text.split()))]


class SpeechBrain:
    def __init__(self, name: str, device: str, token: str | None) -> None:
        from speechbrain.inference.ASR import EncoderASR, EncoderDecoderASR
        from speechbrain.utils.fetching import FetchConfig, fetch

        access = FetchConfig(token=token or False)
        settings = Path(fetch(SETTINGS_FILE, name, fetch_config=access)).read_bytes()
        kind = EncoderASR if re.search(rb"^decoding_function\s*:", settings, re.MULTILINE) else EncoderDecoderASR
        self.model = kind.from_hparams(source=name, run_opts={"device": device}, fetch_config=access)

    @torch.inference_mode()
    def __call__(self, audio: np.ndarray, timed: bool) -> list[Segment]:
        texts, _ = self.model.transcribe_batch(torch.from_numpy(audio)[None], torch.ones(1))
        return _whole(audio, str(texts[0]))


class Transformers:
    """One unpadded utterance at a time and greedy decoding, as in the L3DAS22 challenge."""

    english: Normaliser | None = None

    def __init__(self, model: Any, processor: Any, language: str | None) -> None:
        self.model, self.language = model, language
        self.extractor, self.tokenizer = processor.feature_extractor, processor.tokenizer

    @torch.inference_mode()
    def __call__(self, audio: np.ndarray, timed: bool) -> list[Segment]:
        with _quietly():
            return self.recognise(audio, timed)

    def recognise(self, audio: np.ndarray, timed: bool) -> list[Segment]:
        raise NotImplementedError

    def inputs(self, audio: np.ndarray, **options: bool) -> Any:
        features = self.extractor(audio, sampling_rate=RATE, return_tensors="pt", **options)
        return features.to(self.model.device, self.model.dtype)


class CTC(Transformers):
    def recognise(self, audio: np.ndarray, timed: bool) -> list[Segment]:
        tokens = self.model(**self.inputs(audio)).logits[0].argmax(-1)
        if not (timed and isinstance(self.tokenizer, transformers.Wav2Vec2CTCTokenizer)):
            return _whole(audio, self.tokenizer.decode(tokens))
        step = len(audio) / RATE / len(tokens)
        decoded: Any = self.tokenizer.decode(tokens, output_char_offsets=True)
        letters = decoded.char_offsets
        return [
            Segment(letters[first]["start_offset"] * step, letters[last]["end_offset"] * step, text, attached=attached)
            for first, last, text, attached in _words([letter["char"] for letter in letters], "".join)
        ]


def _words(tokens: list[Any], decode: Callable[[list[Any]], str]) -> Iterator[tuple[int, int, str, bool]]:
    """Each word's first and last sounded token, its text, and whether it is attached to the word before.

    In a script without spaces, each token counts as a word, or as many as it takes to spell a character.
    """
    cuts = [0]
    for index in range(1, len(tokens)):
        before, after = decode(tokens[cuts[-1] : index]), decode(tokens[index : index + LONGEST_CHARACTER_TOKENS])
        if before.strip() and (after[:1].isspace() or (not before.endswith("\ufffd") and is_unspaced(before, after))):
            cuts.append(index)
    for first, stop in pairwise([*cuts, len(tokens)]):
        # A full stop lasts until the next sentence, so only letters, their parts and digits count.
        sounded = [index for index in range(first, stop) if re.search(r"[\w\ufffd]", decode([tokens[index]]))]
        if (text := decode(tokens[first:stop])).strip():
            span = sounded or [first, stop - 1]
            yield span[0], span[-1], " ".join(text.split()), first > 0 and not text[0].isspace()


class EncoderDecoder(Transformers):
    def recognise(self, audio: np.ndarray, timed: bool) -> list[Segment]:
        config = self.model.config
        room = getattr(config, "max_target_positions", None) or getattr(config, "max_position_embeddings", 448)
        tokens, ends = self.generate(audio, room - PROMPT_TOKENS, timed)
        if len(tokens) >= room - PROMPT_TOKENS - 1:
            if len(audio) > LOOPING_SAMPLES:
                cut = pause(audio, len(audio) // 3, 2 * len(audio) // 3)
                halves = [(start, x) for start, x in ((0, audio[:cut]), (cut, audio[cut:])) if x.any()]
                return [own.delayed(start) for start, x in halves for own in self.recognise(x, timed)]
            tokens = tokens[: 20 + 10 * len(audio) // RATE]
        return self.timed_words(audio, tokens, ends) if ends else _whole(audio, self.text(tokens))

    def generate(self, audio: np.ndarray, most_tokens: int, timed: bool) -> tuple[list[int], list[float]]:
        """The tokens and, if known, the second at which each ends."""
        return self.model.generate(**self.inputs(audio), max_new_tokens=most_tokens)[0].tolist(), []

    def text(self, tokens: list[int]) -> str:
        return self.tokenizer.decode(tokens, skip_special_tokens=True, clean_up_tokenization_spaces=False)

    def timed_words(self, audio: np.ndarray, tokens: list[int], ends: list[float]) -> list[Segment]:
        edges, levels = [0.0, *ends], energies(audio)
        words = [Segment(edges[a], edges[b + 1], text, attached=own) for a, b, text, own in _words(tokens, self.text)]
        if len(words) > 1 and words[0].end <= words[0].start:  # the first token's end is not known
            words[:2] = [words[0]._replace(end=words[1].end, text=joined(words[:2]))]
        return [_without_pause(word, levels) for word in words]


def _without_pause(word: Segment, levels: np.ndarray) -> Segment:
    """An alignment hands each pause to a word beside it. Such a word lies in the loudest part of its span."""
    first = round(10 * word.start)
    span = levels[first : round(10 * word.end)]
    tenths = max(LONGEST_WORD_TENTHS, len(word.text))
    if len(span) <= tenths:
        return word
    first += int(np.convolve(span, np.ones(tenths), "valid").argmax())
    return word._replace(start=first / 10, end=(first + tenths) / 10)


class _Confidence(transformers.LogitsProcessor):
    """Notes the log-probability of each token that greedy decoding takes."""

    def __init__(self) -> None:
        self.log_probabilities: list[float] = []

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        self.log_probabilities.append(float(scores.float().log_softmax(-1).max()))
        return scores


class Whisper(EncoderDecoder):
    def __init__(self, model: Any, processor: Any, language: str | None) -> None:
        from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

        super().__init__(model, processor, language)
        if language in (None, "en"):
            self.english = EnglishTextNormalizer(self.tokenizer.english_spelling_normalizer or {})

    def generate(self, audio: np.ndarray, most_tokens: int, timed: bool) -> tuple[list[int], list[float]]:
        if _is_steady(audio):
            return [], []
        inputs = self.inputs(audio, return_attention_mask=True)
        # Given features, `generate` encodes them twice: once to tell the language, and once to transcribe.
        encoded = self.model.get_encoder()(inputs["input_features"])
        confidence = _Confidence()
        options = {"encoder_outputs": encoded, "max_new_tokens": most_tokens, "logits_processor": [confidence]}
        if self.language:
            options |= {"language": self.language, "task": "transcribe"}
        if timed and hasattr(self.model.generation_config, "alignment_heads"):
            found = self.model.generate(**options, attention_mask=inputs.attention_mask, return_token_timestamps=True)
            tokens, ends = found["sequences"][0].tolist(), found["token_timestamps"][0].tolist()
        else:
            tokens, ends = self.model.generate(**options)[0].tolist(), []
        # A long piece that fills the decoder may hold speech too, and is tried again in halves.
        loops = _repeats(self.text(tokens)) and (len(tokens) < most_tokens - 1 or len(audio) <= LOOPING_SAMPLES)
        doubtful = loops or len(tokens) <= MOST_INVENTED_TOKENS or fmean(confidence.log_probabilities) < UNSURE
        return ([], []) if doubtful and self.chance_of_no_speech(encoded) > NO_SPEECH else (tokens, ends)

    def chance_of_no_speech(self, encoded: Any) -> float:
        start = torch.tensor([[self.model.config.decoder_start_token_id]], device=self.model.device)
        chances = self.model(encoder_outputs=encoded, decoder_input_ids=start).logits[0, 0].float().softmax(0)
        # That token has had two names, but always this place.
        return float(chances[self.tokenizer.convert_tokens_to_ids("<|notimestamps|>") - 1])


def _repeats(text: str) -> bool:
    return len(text.encode()) > REPETITIVE * len(zlib.compress(text.encode()))


def _is_steady(audio: np.ndarray) -> bool:
    """Hiss, hum or a tone. Speech moves the level by more than a decibel, even 10 dB under such noise."""
    levels = energies(audio)
    return len(levels) >= 10 and bool(levels.max() < 10**0.1 * np.median(levels))


def from_transformers(name: str, device: str, language: str | None, dtype: str, token: str | None) -> Transformers:
    access: dict[str, Any] = {"trust_remote_code": False, "token": token}
    transformers.logging.disable_progress_bar()
    with _quietly():
        processor = transformers.AutoProcessor.from_pretrained(name, **access)
        config = transformers.AutoConfig.from_pretrained(name, **access)
        loader = transformers.AutoModelForSpeechSeq2Seq if config.is_encoder_decoder else transformers.AutoModelForCTC
        # On a CPU, the fused kernels take twice as long in bfloat16.
        attention = "eager" if (device, dtype) == ("cpu", "bfloat16") else None
        model: Any = loader.from_pretrained(name, **access, attn_implementation=attention)
    code = language_code(name, language, model.generation_config if config.is_encoder_decoder else None)
    kind = Whisper if config.model_type == "whisper" else EncoderDecoder if config.is_encoder_decoder else CTC
    return kind(model.to(device, getattr(torch, dtype)).eval(), processor, code)
