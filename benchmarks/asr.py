"""WER against true transcripts, before and after the front end, with 95 % bootstrap intervals over utterances."""

import math
from argparse import ArgumentParser
from collections.abc import Sequence

import numpy as np

from benchmarks.data import add_data, load_data, mix
from benchmarks.recognition import transcribe
from taer_brain import enhance_for_asr
from taer_brain.evaluation.asr import CHALLENGE_MODEL
from taer_brain.evaluation.words import normalise, word_errors
from taer_brain.runtime import load_model
from taer_brain.runtime.arrays import ASR_MAX_ATTENUATION


def count_errors(recogniser: str, signals: Sequence[np.ndarray], texts: Sequence[str]) -> np.ndarray:
    heard = [normalise(transcribe(recogniser, x)) for x in signals]
    return np.array([word_errors(text, words)[0] for text, words in zip(texts, heard, strict=True)])


def percent(errors: np.ndarray, texts: Sequence[str], sign: str = "") -> str:
    """All errors over all words."""
    words = np.array([len(text.split()) for text in texts])
    draws = np.random.default_rng(0).integers(len(words), size=(5000, len(words)))
    low, high = np.percentile(100 * errors[draws].sum(1) / words[draws].sum(1), [2.5, 97.5])
    return f"{100 * errors.sum() / words.sum():{sign}.2f} ({low:{sign}.1f} to {high:{sign}.1f})"


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 200, (2, 5))
    parser.add_argument("--recognisers", nargs="+", default=[CHALLENGE_MODEL, "openai/whisper-tiny"])
    parser.add_argument("--snrs", nargs="+", type=float, default=[0, 10, 20, math.inf], help="dB; inf is clean")
    parser.add_argument("--limits", nargs="*", type=float, default=[ASR_MAX_ATTENUATION], help="of attenuation, in dB")
    options = parser.parse_args()
    (utterances, noise), model = load_data(options), load_model(options.model)
    texts = [normalise(u.text) for u in utterances]
    print(f"{len(texts)} utterances, {len(' '.join(texts).split())} words\n")
    print("| Recogniser | SNR (dB) | Limit (dB) | Before | After | Change |\n" + "|---" * 6 + "|")
    for recogniser, snr_db in ((recogniser, snr_db) for recogniser in options.recognisers for snr_db in options.snrs):
        noisy = [mix(u.name, u.clean, noise, snr_db) for u in utterances]
        before = count_errors(recogniser, noisy, texts)
        for limit in options.limits:
            cleaned = [enhance_for_asr(x, model=model, max_attenuation=limit) for x in noisy]
            after = count_errors(recogniser, cleaned, texts)
            figures = f"{percent(before, texts)} | {percent(after, texts)} | {percent(after - before, texts, '+')}"
            print(f"| {recogniser} | {snr_db:g} | {limit:g} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
