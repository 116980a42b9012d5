"""Make a run's model a shipped one: python tools/ship.py RUN/model NAME. The card is kept, and needs new figures."""

import sys
from pathlib import Path

from taer_brain.export.shipping import save_runtime_files
from taer_brain.models import TaErBand
from taer_brain.models.cost import describe
from taer_brain.storage import folder as storage
from taer_brain.storage.facts import write_facts
from taer_brain.storage.sources import CARD_FILE, DEFAULT_MODEL, SHIPPED


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    source, target = Path(sys.argv[1]), SHIPPED / (sys.argv[2] if len(sys.argv) == 3 else DEFAULT_MODEL)
    model, blueprint, _ = storage.load(source)
    card = target / CARD_FILE if (target / CARD_FILE).exists() else source / CARD_FILE
    light = isinstance(model, TaErBand)  # the paper's models are large, and run through torch
    storage.save(target, model, blueprint, card.read_text(encoding="utf-8"), half=not light)
    if light:
        save_runtime_files(model, target)
    write_facts(target, [describe(model, order) for order in range(model.order + 1)])


if __name__ == "__main__":
    main()
