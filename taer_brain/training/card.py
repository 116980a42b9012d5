"""The model card of a training run."""

import logging
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace

from taer_brain import __version__
from taer_brain.files import write_text
from taer_brain.models import TaylorNet
from taer_brain.storage.building import names_other_code, unwrapped
from taer_brain.storage.sources import CARD_FILE, SOURCE_IN_CARD
from taer_brain.tagged_yaml import Tagged
from taer_brain.training.progress import Progress

logger = logging.getLogger(__name__)
FRESH_CARD_FILE = "README.new.md"  # where ours goes once a user has edited the card
_STAMP = "\n<!-- Training rewrites this card until it is edited: {:08x} -->\n"
SCORES_HEADING = "\n## Test scores\n"
_CARD = """---
library_name: speechbrain
pipeline_tag: audio-to-audio
tags:
- speechbrain
- audio-to-audio
- speech-enhancement
---

# {name} speech enhancer

This model removes noise from speech. {kind}

## Use

{warning}```python
from taer_brain import TaErEnhancer

enhancer = TaErEnhancer.from_hparams(source={source}{trust})
enhancer.enhance_file("noisy.wav", "clean.wav")
```

## Data

{data}

Before publishing, add the licences of the data and a licence for these weights.

## Training

{fence}sh
{command}
{fence}

| | |
|---|---|
{rows}
"""


def model_card(
    model: TaylorNet,
    blueprint: Tagged,
    hparams: SimpleNamespace,
    progress: Progress,
    stats: Mapping[str, float],
    averaged: int,
) -> str:
    """A recipe has put `corpus`, `notes`, `command`, `started_from` and `preset_changes` into the hparams."""
    command = getattr(hparams, "command", "# a script that calls TaErBrain.fit")
    inputs = "one channel" if model.channels == 1 else f"{model.channels} channels"
    timing = (
        "It is causal, so it can clean a live stream." if model.causal else "It looks ahead, so it cleans files only."
    )
    preset, changes = getattr(hparams, "preset", None), getattr(hparams, "preset_changes", ())
    facts = {
        "Started from": getattr(hparams, "started_from", None),
        "Preset": f"{preset}, but for {', '.join(changes)}" if changes else preset,
        "Taylor orders": model.order,
        "Parameters": f"{sum(parameter.numel() for parameter in model.parameters()):,}",
        "Whole epochs": progress.epochs,
        "Hours of audio": f"{progress.audio_seconds / 3600:.2f}",
        "Minutes of training": f"{progress.seconds / 60:.1f}",
        "Checkpoints averaged": averaged if averaged > 1 else None,
        **{f"Validation {name}": f"{value:.4f}" for name, value in stats.items()},
        "Version of taer-brain": __version__,
    }
    data = [f"Corpus: {getattr(hparams, 'corpus', 'not recorded')}", *getattr(hparams, "notes", ())]
    own_code = names_other_code(blueprint)
    return _CARD.format(
        name=type(unwrapped(model)).__name__,
        kind=f"It takes {inputs}, and works at up to {max(model.rates) / 1000:g} kHz. {timing}",
        warning="It brings Python code of its own, which `trust=True` runs. Read that code first.\n\n" * own_code,
        source=SOURCE_IN_CARD,
        trust=", trust=True" * own_code,
        data="\n".join(f"- {line}" for line in data),
        fence="`" * max(3, 1 + max(map(len, re.findall("`+", command)), default=0)),
        command=command,
        rows="\n".join(f"| {name} | {value} |" for name, value in facts.items() if value is not None),
    )


def write(folder: Path, card: str) -> None:
    """Write the card of a model folder, or beside it if the one there is not as we left it."""
    name = FRESH_CARD_FILE if (folder / CARD_FILE).exists() and _ours(folder / CARD_FILE) is None else CARD_FILE
    if name == FRESH_CARD_FILE and not (folder / name).exists():
        logger.info("%s may have been edited, so it stays. The current card is %s", folder / CARD_FILE, name)
    card = card.encode(errors="backslashreplace").decode()
    write_text(folder / name, _stamped(card), overwrite=True)


def add_scores(folder: Path, table: str) -> None:
    """Give our card this table as its test scores."""
    card = _ours(folder / CARD_FILE) or _ours(folder / FRESH_CARD_FILE)
    if card is not None:
        write(
            folder,
            f"{card.partition(SCORES_HEADING)[0]}{SCORES_HEADING}\nMeans over the corpus's test set.\n\n{table}\n",
        )


def _stamped(card: str) -> str:
    return card + _STAMP.format(zlib.crc32(card.encode()))


def _ours(path: Path) -> str | None:
    """The text of a card that is as `write` left it, without its stamp."""
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    card = text[: -len(_stamped(""))]
    return card if _stamped(card) == text else None
