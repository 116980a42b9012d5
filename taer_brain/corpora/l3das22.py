"""L3DAS22 Task 1, in the forms that Kaggle, the official script and the 2021 and 2023 editions give it."""

import re
from pathlib import Path

from taer_brain.audio.reading import find_audio
from taer_brain.corpora import demo
from taer_brain.corpora.heard import DEV_CLEAN
from taer_brain.corpora.layout import Layout, size_note
from taer_brain.corpora.settings import Demo, PublishedCorpus
from taer_brain.corpora.simulator import MARKER
from taer_brain.data.clips import index
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Pair, Recorded
from taer_brain.errors import InputError
from taer_brain.text.reading import read_text
from taer_brain.text.transcripts import texts_beside

EXPECTED = """\
  L3DAS22_Task1_train100/, ..._train360*/ (either or both), ..._dev/ and ..._test/, each with, at any depth:
    data/<id>_A.wav, data/<id>_B.wav    4 channels each
    labels/<id>.wav, labels/<id>.txt    the dry speech and its words; a blind test set has none"""
SPLITS = {"train": r"train_?\d.*", "dev": "dev", "test": "test"}
FULL_SIZES = {"train": 37398, "dev": 2362, "test": 2189}


class L3DAS22(PublishedCorpus):
    name = "l3das22"
    title = "L3DAS22 Task 1"
    channels = 8  # microphones A and B
    causal = False  # the dry target leads the mixture
    metrics = ("stoi", "wer", "task_metric")
    dry_target = True
    wer_reference = "recogniser"  # as in the challenge
    demo = Demo(demo.l3das22, {"data_folder": "."})

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        if channels not in (1, 4, 8):
            raise InputError(f"L3DAS22 gives 8 channels (A and B), 4 (A) or 1 (A's W), not {channels}; choose one")
        layout = Layout(self.data_folder, EXPECTED)
        prefix = r"L3DAS\d*_Task1_" if layout.folders(r"L3DAS\d*_Task1_.+") else ""
        folders = {split: layout.folders(prefix + pattern) for split, pattern in SPLITS.items()}
        notes = [read_text(marker).strip() for marker in [layout.root / MARKER] if marker.is_file()]
        simulated, tested = bool(notes), "test" if folders["test"] or not folders["dev"] else "dev"
        if tested == "dev":
            notes.append("There is no test split (the official script deletes it), so the scores are those of dev.")
        pairs = {}
        for split in dict.fromkeys([tested] if test_only else ["train", "dev", tested]):
            pairs[split] = _pairs(layout, split, folders[split], "AB" if channels == 8 else "A", cache_folder)
            notes += [] if simulated else size_note(f"{split} split", len(pairs[split]), FULL_SIZES[split])
        layout.by_key((Path(pair.inputs[0].path) for pair in pairs[tested]), lambda file: file.stem)
        texts = texts_beside([Path(pair.target.path) for pair in pairs[tested] if pair.target], self.encoding)
        test = Recorded(pairs[tested], texts, channels)
        others = [split for split in ("dev", "train") if split != tested and folders[split]]

        def untested() -> Recorded | None:
            return Recorded(_pairs(layout, others[0], folders[others[0]], "A", cache_folder)) if others else None

        train, valid = (None if test_only else Recorded(pairs[split], channels=channels) for split in ("train", "dev"))
        speech = DEV_CLEAN if tested == "dev" and not simulated else None
        return Corpus(train, valid, test, notes, tested_split=speech, untested=untested)


prepare = L3DAS22.from_keywords


def _pairs(layout: Layout, split: str, folders: list[Path], microphones: str, cache: Path) -> list[Pair]:
    found: dict[tuple[Path, str], dict[str, Path]] = {}
    for file in (file for folder in folders for file in find_audio(folder)):
        if file.parent.name == "labels":
            found.setdefault((file.parent.parent, file.stem), {})["label"] = file
        elif file.parent.name == "data" and (match := re.fullmatch("(.+)_([AB])", file.stem)):
            found.setdefault((file.parent.parent, match[1]), {})[match[2]] = file
    if not found:
        raise layout.error(f"there is no {split} split with audio in it")
    blind = split == "test" and not any("label" in parts for parts in found.values())
    needed = [*microphones, *["label"] * (not blind)]
    gaps = [(name, part, home) for (home, name), parts in found.items() for part in needed if part not in parts]
    if gaps:
        name, part, home = gaps[0]
        missing = home / (f"labels/{name}.wav" if part == "label" else f"data/{name}_{part}.wav")
        raise layout.error(f"{len(gaps)} file(s) of the {split} split are missing, such as {missing}")
    clips = iter(index([parts[part] for parts in found.values() for part in needed], cache))
    pairs = [Pair(name, tuple(next(clips) for _ in microphones), None if blind else next(clips)) for _, name in found]
    layout.require_channels((clip for pair in pairs for clip in pair.inputs), 4)
    layout.require_channels((pair.target for pair in pairs if pair.target), 1)
    return pairs
