"""VoiceBank+DEMAND, as the 48 kHz download or a 16 kHz copy."""

from pathlib import Path

from taer_brain.corpora import demo
from taer_brain.corpora.layout import Layout, size_note
from taer_brain.corpora.settings import Demo, PublishedCorpus
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Pair, Recorded
from taer_brain.text.transcripts import read_transcripts

EXPECTED = """\
  clean_trainset_28spk_wav/, noisy_trainset_28spk_wav/    p226_001.wav, ...; WAV or FLAC; not needed to test
  clean_testset_wav/, noisy_testset_wav/                  p232_001.wav, ...; these names may end in _16k
  testset_txt/ or transcripts.tsv                         optional, for WER"""
VALIDATION_SPEAKERS = ("p226", "p287")  # as SpeechBrain and ESPnet choose them


class VoiceBank(PublishedCorpus):
    name = "voicebank"
    title = "VoiceBank+DEMAND"
    causal = False
    metrics = ("wb_pesq", "csig", "cbak", "covl", "stoi", "si_snr", "wer")
    demo = Demo(demo.voicebank, {"data_folder": "."})

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        self.require_mono_model(channels)
        layout = Layout(self.data_folder, EXPECTED)
        tested = _pairs(layout, "testset", cache_folder)
        tables = [*layout.folders("testset_txt"), *layout.root.glob("transcripts.*")]
        test = Recorded(tested, read_transcripts(tables[0], encoding=self.encoding) if tables else {})
        notes = size_note("test set", len(tested), 824)
        if test_only:
            return Corpus(None, None, test, notes)
        pairs = _pairs(layout, "trainset_28spk", cache_folder)
        train = [pair for pair in pairs if not pair.id.startswith(VALIDATION_SPEAKERS)]
        valid = [pair for pair in pairs if pair.id.startswith(VALIDATION_SPEAKERS)]
        if not train or not valid:
            raise layout.error(f"the training set needs {' or '.join(VALIDATION_SPEAKERS)}, to validate on, and others")
        return Corpus(Recorded(train), Recorded(valid), test, notes + size_note("training set", len(pairs), 11572))


prepare = VoiceBank.from_keywords


def _pairs(layout: Layout, split: str, cache: Path) -> list[Pair]:
    # Where both forms lie side by side, the 16 kHz copy saves resampling.
    ending = "_16k" if all(layout.folders(f"{kind}_{split}_wav_16k") for kind in ("noisy", "clean")) else ""
    names = [f"{kind}_{split}_wav{ending}" for kind in ("noisy", "clean")]
    noisy, clean = (layout.audio(f"audio in {name}", layout.folders(name)) for name in names)
    pairs = layout.pairs(noisy, clean, lambda file: file.stem, cache)
    layout.require_channels((pair.inputs[0] for pair in pairs), 1)
    return pairs
