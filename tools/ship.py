"""Make a run's model the shipped one: python tools/ship.py RUN/model. The card is kept, and needs new figures."""

import shutil
import sys
from pathlib import Path

from taer_brain.export.shipping import save_all_orders
from taer_brain.storage import folder as storage
from taer_brain.storage.sources import DEFAULT_MODEL, SETTINGS_FILE, SHIPPED, WEIGHTS_FILE


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    source, target = Path(sys.argv[1]), SHIPPED / DEFAULT_MODEL
    model = storage.load(source).model
    target.mkdir(parents=True, exist_ok=True)
    for name in (SETTINGS_FILE, WEIGHTS_FILE):
        shutil.copyfile(source / name, target / name)
    save_all_orders(model, target)


if __name__ == "__main__":
    main()
