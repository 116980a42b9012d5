"""The model card of a training run."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace

from taer_brain import __version__
from taer_brain.models import TaylorNet
from taer_brain.storage.building import unwrapped
from taer_brain.training.config import is_text
from taer_brain.training.progress import Progress
from taer_brain.training.settings import KINDS, PATH

SCORES_HEADING = "\n## Scores\n"
_HEAD = """---
library_name: speechbrain
pipeline_tag: audio-to-audio
tags:
- speechbrain
- audio-to-audio
- speech-enhancement
---
"""


def shareable_command(program: Sequence[str], flags: Mapping[str, str | None]) -> str:
    """The command line, with local paths cut to their last part, since a card gets published."""
    words = list(program)
    for key, text in flags.items():
        local = text is not None and is_text(key) and (KINDS[key] is PATH or Path(text).exists())
        words += [f"--{key}", *([] if text is None else [Path(text).name or text if local else text])]
    return shlex.join(words)


def model_card(
    model: TaylorNet, hparams: SimpleNamespace, progress: Progress, stats: Mapping[str, float], averaged: int
) -> str:
    """A recipe has put `corpus`, `notes` and `command` into the hparams."""
    command = getattr(hparams, "command", "# a script that calls TaErBrain.fit")
    scores = ", ".join(f"{name} {value:.4f}" for name, value in stats.items()) or "none"
    kind = f"{'causal' if model.causal else 'non-causal'}, {model.channels} channel(s), order {model.order}"
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", command)), default=0))
    facts = [
        f"Corpus: {getattr(hparams, 'corpus', 'not recorded')}",
        *getattr(hparams, "notes", ()),
        f"Validation after {progress.epochs} whole epoch(s): {scores}",
        *([f"The weights are the mean of that checkpoint and {averaged - 1} more"] if averaged > 1 else []),
        f"Compute up to it: {progress.seconds / 60:.1f} minutes, {progress.audio_seconds / 3600:.2f} hours of audio",
        f"Written by taer-brain {__version__}",
    ]
    listed = "\n".join(f"- {fact}" for fact in facts)
    return f"""{_HEAD}
# {type(unwrapped(model)).__name__} speech enhancer

An enhancer for speech at {", ".join(map(str, model.rates))} Hz: {kind}.

```python
from taer_brain import TaErEnhancer

enhancer = TaErEnhancer.from_hparams(source="path/to/this/folder")  # or its Hub id
enhancer.enhance_file("noisy.wav", "clean.wav")
```

## Training

{fence}sh
{command}
{fence}

{listed}

Before publishing, add the licences of the data and a licence for these weights.
"""


def with_scores(card: str, table: str) -> str:
    return f"{card.split(SCORES_HEADING)[0]}{SCORES_HEADING}\nOn the corpus's test set.\n\n{table}\n"
