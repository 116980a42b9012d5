"""What a training step costs on one core, in this checkout and in another, such as the last release."""

import json
import os
import subprocess
import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from taer_brain.corpora import demo

HERE = Path(__file__).parent
BATCHES = {
    "taer": "--preset ours --batch_size 4",
    "taerlite": "--preset ours --batch_size 8",
    "taerband": "--batch_size 16",
}
FAST = {"taer": "--precision bf16 --compile", "taerlite": "--precision bf16 --compile", "taerband": "--precision bf16"}


def cost(checkout: Path, sources: Path, flags: str) -> dict[str, float]:
    """One run of that checkout's `taer train`, on clips of two seconds."""
    with tempfile.TemporaryDirectory() as run:
        command = [sys.executable, "-m", "taer_brain", "train", "-o", run, "--device", "cpu", *flags.split()]
        command += ["--speech", str(sources / "speech"), "--noise", str(sources / "noise"), "--segment_seconds", "2"]
        command += ["--brain_class", "!name:timed_brain.TimedBrain"]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(HERE)}
        done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path, help="the other checkout, as made by: git worktree add DIR COMMIT")
    parser.add_argument("--models", nargs="+", choices=BATCHES, default=list(BATCHES))
    options = parser.parse_args()
    print("| Model | Code | Audio seconds per core-second | Times the peer's | Operations per step | Memory (GB) |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        sources = Path(folder)
        demo.sources(sources)
        for model in options.models:
            flags = f"--hparams {model} {BATCHES[model]}"
            rows = {"the peer": cost(options.peer, sources, flags), "ours": cost(HERE.parent, sources, flags)}
            rows[f"ours, `{FAST[model]}`"] = cost(HERE.parent, sources, f"{flags} {FAST[model]}")
            for code, row in rows.items():
                ratio = row["speed"] / rows["the peer"]["speed"]
                cells = f"{row['speed']:.1f} | {ratio:.2f} | {row['operations']:,} | {row['gigabytes']:.1f}"
                print(f"| `{model}` | {code} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
