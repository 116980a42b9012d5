"""Sort LibriSpeech and 16 kHz noise into the splits that the benchmarks use. The shipped models hold out the same.

python tools/split_data.py OUT NOISE LIBRISPEECH_FOLDER...

NOISE holds events/<class>/<fold>-*.ogg (ESC-50) and scenes/*.ogg. OUT gets speech/{train,valid} and
noise/{train,valid,test}. Leave test-clean out: it is for reporting.
"""

import shutil
import sys
from pathlib import Path

VALID_SPEAKERS = ("1272", "1462", "2412", "2428", "5895", "8297")  # of dev-clean
HELD_SCENES = {
    "valid": "blanket_coffee-shop places_laundry-room transport_train urban_road rain_rain-on-window".split(),
    "test": "places_supermarket blanket_city things_dryer urban_crowd nature_wind".split(),
}


def noise_split(file: Path) -> str:
    if file.parent.name == "scenes":
        return next((split for split, names in HELD_SCENES.items() if file.stem in names), "train")
    fold, recording = file.stem.split("-")[:2]
    return "train" if fold != "5" else ("valid", "test")[int(recording) % 2]


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def main() -> None:
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    output, noise, *speech = map(Path, sys.argv[1:])
    for folder, pattern in ((noise, "*.ogg"), *((folder, "*.flac") for folder in speech)):
        if not any(folder.rglob(pattern)):
            sys.exit(f"error: {folder.resolve()} holds no {pattern} file; check the path, or unpack the corpus there")
    for file in noise.rglob("*.ogg"):
        copy(file, output / "noise" / noise_split(file) / file.relative_to(noise))
    for file in (f for folder in speech for pattern in ("*.flac", "*.trans.txt") for f in folder.rglob(pattern)):
        speaker = file.name.partition("-")[0]
        copy(file, output / "speech" / ("valid" if speaker in VALID_SPEAKERS else "train") / speaker / file.name)


if __name__ == "__main__":
    main()
