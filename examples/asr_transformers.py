"""Clean a file before a transformers recogniser: python examples/asr_transformers.py FILE [MODEL]"""

import sys

import soundfile as sf
from transformers import pipeline

from taer_brain import enhance_for_asr


def transcribe(path: str, model: str = "openai/whisper-tiny") -> str:
    audio, rate = sf.read(path)
    recogniser = pipeline("automatic-speech-recognition", model)
    cleaned = enhance_for_asr(audio, rate, channels="mix")
    # Whisper needs timestamps to go on past 30 s. A CTC model needs none.
    options = {"return_timestamps": True} if recogniser.model.config.model_type == "whisper" else {}
    return recogniser(cleaned, **options)["text"]  # type: ignore[call-overload]


if __name__ == "__main__":
    print(transcribe(*sys.argv[1:]))
