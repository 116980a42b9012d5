"""The model card of a training run."""

import re
from collections.abc import Mapping
from types import SimpleNamespace

from taer_brain import __version__
from taer_brain.models import TaylorNet
from taer_brain.storage.building import names_other_code, unwrapped
from taer_brain.storage.sources import SOURCE_IN_CARD
from taer_brain.tagged_yaml import Tagged
from taer_brain.training.progress import Progress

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
    """A recipe has put `corpus`, `notes` and `command` into the hparams."""
    command = getattr(hparams, "command", "# a script that calls TaErBrain.fit")
    inputs = "one channel" if model.channels == 1 else f"{model.channels} channels"
    timing = (
        "It is causal, so it can clean a live stream." if model.causal else "It looks ahead, so it cleans files only."
    )
    facts = {
        "Preset": getattr(hparams, "preset", None),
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


def with_scores(card: str, table: str) -> str:
    """The card with this table as its test scores. Sections that a user has added after the old ones stay."""
    before, _, rest = card.partition(SCORES_HEADING)
    _, heading, after = rest.partition("\n## ")
    return f"{before}{SCORES_HEADING}\nMeans over the corpus's test set.\n\n{table}\n{heading}{after}"
