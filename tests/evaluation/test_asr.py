"""Real recognisers. The SpeechBrain ones are wav2vec2 behind a SentencePiece tokenizer."""

import re
import string
from itertools import chain, islice
from types import SimpleNamespace

import numpy as np
import pytest
import sentencepiece
import torch
from speechbrain.decoders.ctc import ctc_greedy_decode

from examples import asr_speechbrain, asr_transformers
from taer_brain import InputError, ModelError, enhance_for_asr
from taer_brain.corpora import demo
from taer_brain.evaluation import recognisers
from taer_brain.evaluation.asr import CHALLENGE_MODEL, load_transcriber
from taer_brain.evaluation.segments import cut_at_pauses, joined, phrases
from taer_brain.evaluation.transcription import Listener
from taer_brain.runtime import load_model
from taer_brain.simulation.augment import unit
from taer_brain.text.words import count_errors
from tests.support import hiss, write

pytestmark = pytest.mark.usefixtures("wav2vec2")


class Encoder(torch.nn.Module):
    def __init__(self, pieces):
        from transformers import AutoModelForCTC, AutoTokenizer

        super().__init__()
        self.model = AutoModelForCTC.from_pretrained(CHALLENGE_MODEL)
        vocabulary = AutoTokenizer.from_pretrained(CHALLENGE_MODEL).get_vocab()
        self.columns = [vocabulary[piece.replace("\u2581", "|")] for piece in pieces]

    def forward(self, wavs, wav_lens):
        return self.model((wavs - wavs.mean()) / wavs.std()).logits[..., self.columns].log_softmax(-1)


class Decoder(torch.nn.Module):
    def forward(self, scores, wav_lens):
        return ctc_greedy_decode(scores, wav_lens, blank_id=0), None, None, None


@pytest.fixture(scope="module")
def speechbrain_models(tmp_path_factory):
    home = tmp_path_factory.mktemp("asr")
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter([" ".join(string.ascii_uppercase + "'")]),
        model_prefix=str(home / "chars"),
        model_type="char",
        vocab_size=32,
        character_coverage=1.0,
        **{"pad_id": 0, "bos_id": 1, "eos_id": 2, "unk_id": 3, "minloglevel": 2},
    )
    pieces = sentencepiece.SentencePieceProcessor(str(home / "chars.model")).id_to_piece(list(range(32)))
    shared = f"""
tokenizer: !new:sentencepiece.SentencePieceProcessor {{model_file: {home / "chars.model"}}}
pretrainer: !new:speechbrain.utils.parameter_transfer.Pretrainer
modules:
  encoder: !new:{__name__}.Encoder [{pieces}]
"""
    greedy = "decoding_function: !name:speechbrain.decoders.ctc.ctc_greedy_decode {blank_id: 0}"
    write(home / "ctc/hyperparams.yaml", shared + greedy)
    write(home / "seq2seq/hyperparams.yaml", f"{shared}  decoder: !new:{__name__}.Decoder")
    return SimpleNamespace(ctc=str(home / "ctc"), seq2seq=str(home / "seq2seq"))


def wer(text, heard):
    counted = count_errors(text, heard)
    return counted.word_errors / counted.words


@pytest.fixture(scope="module")
def whisper():
    return load_transcriber("openai/whisper-tiny")


def test_wav2vec2_hears_speech_and_nothing_in_silence(wav2vec2, utterance):
    assert wer(utterance[1], wav2vec2(utterance[0])) <= 0.25
    assert wav2vec2(np.zeros(16000)) == wav2vec2(hiss(399)) == ""


@pytest.mark.parametrize("kind", ["ctc", "seq2seq"])
def test_speechbrain_recognisers_give_the_same_words(wav2vec2, speechbrain_models, clean, kind):
    folder = getattr(speechbrain_models, kind)
    with pytest.raises(ModelError, match="--trust"):
        load_transcriber(folder)
    assert load_transcriber(folder, trust=True)(clean) == wav2vec2(clean)


def test_the_examples_and_the_command_transcribe_a_noisy_file(taer, tmp_path, speechbrain_models, utterance):
    audio, text = utterance
    path = str(write(tmp_path / "noisy.wav", audio + hiss(len(audio)) / 10))
    assert wer(text, asr_speechbrain.transcribe(path, speechbrain_models.ctc)) <= 0.35
    status, printed = taer("transcribe", path, "--asr-model", "openai/whisper-tiny")
    assert status == 0
    assert wer(text, printed.partition(f"{path}\t")[2].splitlines()[0]) <= 0.35


def test_the_transformers_example_takes_more_than_30_seconds(tmp_path):
    _, audio, texts = zip(*islice(demo.utterances("john"), 11), strict=True)
    speech = np.concatenate(audio)
    assert len(speech) > 33 * 16000
    assert wer(" ".join(texts), asr_transformers.transcribe(str(write(tmp_path / "long.wav", speech)))) <= 0.25


@pytest.mark.parametrize(
    ("said", "heard", "errors"),
    [
        ("hello world it's me", "Hello, world. It's me.", 0),
        ("MISTER SMITH IS TWENTY ONE", "Mr. Smith is 21.", 0),
        ("It\u2019s the col\u00adour", "it is the color", 0),
        ("twenty one", "22", 1),
        ("\u0915\u093f\u0924\u093e\u092c", "\u0915\u0941\u0924\u093e\u092c", 1),  # a vowel sign apart
    ],
)
def test_whispers_own_normaliser_is_used_on_both_sides(whisper, said, heard, errors):
    assert whisper.errors(said, heard).word_errors == whisper.errors(heard, said).word_errors == errors


def test_whisper_invents_no_words_where_nobody_speaks(whisper):
    assert whisper(hiss(28 * 16000) / 50) == whisper(demo.noise("room")[:160000] / 10) == ""


@pytest.mark.parametrize("kind", ["wav2vec2", "whisper"])
def test_phrases_are_timed_where_they_are_spoken(request, kind):
    _, audio, texts = zip(*islice(demo.utterances("john"), 2), strict=True)
    track = np.concatenate([np.zeros(48000), audio[0], np.zeros(80000), audio[1], np.zeros(32000)])
    edges = np.cumsum([48000, len(audio[0]), 80000, len(audio[1])]) / 16000
    found = phrases(request.getfixturevalue(kind).listen([track + hiss(len(track)) / 50], timed=True))
    assert [time for phrase in found for time in phrase[:2]] == pytest.approx(edges, abs=0.6)
    assert wer(" ".join(texts), joined(found)) <= 0.25


def test_chinese_phrases_span_the_speech_and_end_with_its_clauses(whisper):
    clauses = ["今天早上下了很大的雨\uff0c", "所以我們都沒有出門。", "餛飩已經煮好了"]
    recogniser = whisper.recognise
    tokens = [recogniser.tokenizer.encode(clause, add_special_tokens=False) for clause in clauses]
    ends = np.concatenate([np.linspace(3 * n, 3 * n + 3, len(own) + 1)[1:] for n, own in enumerate(tokens)])
    found = phrases(recogniser.timed_words(hiss(9 * 16000), list(chain(*tokens)), ends.tolist()))
    assert [phrase.text for phrase in found] == clauses
    assert [time for phrase in found for time in phrase[:2]] == pytest.approx([0, 3, 3, 6, 6, 9], abs=0.5)
    assert joined(found) == "".join(clauses)


@pytest.mark.parametrize(
    ("text", "chance", "no_speech", "kept"),
    [
        (" and then we all went down to the river again", 0.2, 0.7, False),
        (" and then we all went down to the river again", 0.9, 0.7, True),
        (" and then we all went down to the river again", 0.2, 0.5, True),
        (" oh no" * 30, 0.9, 0.7, False),
    ],
)
def test_whisper_drops_a_sentence_by_its_authors_rule(whisper, monkeypatch, clean, text, chance, no_speech, kept):
    recogniser = whisper.recognise
    tokens = recogniser.tokenizer.encode(text, add_special_tokens=False)

    def generate(logits_processor, **_):
        logits_processor[0](None, torch.tensor([[chance, *[(1 - chance) / 9] * 9]]).log())
        return torch.tensor([tokens])

    monkeypatch.setattr(recogniser.model, "generate", generate)
    monkeypatch.setattr(recogniser, "chance_of_no_speech", lambda _: no_speech)
    assert whisper(clean) == text.strip() * kept


def test_the_front_end_lowers_the_wer_in_noise(wav2vec2):
    errors = np.zeros(2, int)
    for voice in demo.VOICES:
        for number, audio, text in demo.utterances(voice, 2):
            noisy = audio + 0.7 * audio.std() * unit(hiss(len(audio), seed=number))
            errors += [count_errors(text, wav2vec2(x)).word_errors for x in (noisy, enhance_for_asr(noisy))]
    assert errors[0] >= 20
    assert errors[1] <= 0.8 * errors[0]


def test_two_microphones_that_hear_each_other_give_each_word_once(wav2vec2, tmp_path):
    (_, one, first), (_, two, second) = next(demo.utterances("john")), list(demo.utterances("cori", 2))[1]
    own = np.c_[np.pad(one, (0, len(two))), np.pad(two, (len(one), 0))]
    path = write(tmp_path / "talk.wav", own + 0.2 * np.roll(own[:, ::-1], 70, 0) + hiss(*own.shape) / 200)
    transcript = Listener(wav2vec2, load_model("taerband-offline")).transcribe(path)
    assert wer(first, joined(transcript[0])) <= 0.25
    assert wer(second, joined(transcript[1])) <= 0.25


def test_long_audio_is_cut_in_a_pause():
    audio = hiss(16000 * 40)
    audio[16000 * 25 : 16000 * 25 + 1600] = 0
    assert [len(piece) for piece in cut_at_pauses(np.array_split(audio, 7))] == [400800, 239200]


@pytest.mark.parametrize("room", [448, 30])
def test_whisper_is_not_cut_off_when_its_decoder_is_full(monkeypatch, room):
    monkeypatch.setattr(recognisers, "PROMPT_TOKENS", 452 - room)
    _, audio, texts = zip(*islice(demo.utterances("john"), 5), strict=True)
    heard = load_transcriber("openai/whisper-tiny", language="English")(np.concatenate(audio))
    assert wer(" ".join(texts), heard) <= 0.2


def test_whisper_takes_a_language(clean):
    russian = load_transcriber("openai/whisper-tiny", language="ru")
    assert re.search("[\u0430-\u044f]", russian(clean))
    assert russian.errors("um one", "1").word_errors == 2
    with pytest.raises(InputError, match="knows no language"):
        load_transcriber("openai/whisper-tiny", language="elvish")
