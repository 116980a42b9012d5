"""A recipe's test: enhance each file once, over all processes, then score it and write the results."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf
import torch
from tqdm import tqdm

from taer_brain import tagged_yaml
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Example
from taer_brain.errors import InputError
from taer_brain.evaluation import results
from taer_brain.evaluation.scoring import Item, Scorer, Scores
from taer_brain.experiment import model_files
from taer_brain.experiment.paper import published
from taer_brain.experiment.record import read_record
from taer_brain.experiment.resolving import Run
from taer_brain.files import LIST_FILE, atomic_folder, write_json
from taer_brain.framing import RATE
from taer_brain.models import TaylorNet
from taer_brain.simulation.draws import generator
from taer_brain.spatial.oracles import oracle_beamformers
from taer_brain.spatial.wiener import wiener_stage
from taer_brain.storage.building import unwrapped
from taer_brain.text.transcripts import read_transcripts
from taer_brain.training.distributed import gather, rank_and_world

logger = logging.getLogger(__name__)
ENHANCED = "enhanced"


class Tester:
    def __init__(self, run: Run, hparams: Mapping[str, Any], corpus: Corpus, device: str) -> None:
        assert corpus.test is not None
        self.hparams, self.examples, self.notes = hparams, corpus.test, corpus.notes
        self.settings, self.device, self.sources = run, device, hparams["source_paths"]
        self.published = {} if run.demo else published(run.corpus.name, hparams)
        self.output: Path = hparams["output_folder"]
        self.texts = (
            read_transcripts(Path(hparams["transcripts"]), encoding=hparams.get("encoding"))
            if hparams["transcripts"]
            else {}
        )
        first = self._example(0)
        self.blind = first.target is None
        if self.blind and not hparams["submission"]:
            raise InputError("the test set has no labels, so it cannot be scored; pass --submission to enhance it")
        if hparams["wiener"] and hparams["channels"] == 1:
            raise InputError("the Wiener stage needs a multichannel model; leave out --wiener")
        order = getattr(hparams["model"], "order", 0)
        if (hparams["test_order"] or 0) > order:
            raise InputError(f"--test_order can be at most the model's order, {order}")
        metrics = [] if self.blind else list(hparams["metrics"])
        true_texts = bool(self.texts) or hparams["wer_reference"] == "transcripts"
        if "wer" in metrics and true_texts and first.text is None and first.id not in self.texts:
            if self.texts or "task_metric" in metrics:
                raise InputError(f"there is no transcript for {first.id}; add it, or use --wer_reference recogniser")
            logger.warning("There are no transcripts, so there will be no WER; --transcripts names a file of them")
            metrics.remove("wer")
        if not hparams["asr_model"] and {"wer", "task_metric"} & set(metrics):
            logger.warning("There is no --asr_model, so there will be no WER or Task-Metric")
            metrics = [name for name in metrics if name not in ("wer", "task_metric")]
        self.scorer = Scorer(
            metrics, hparams["asr_model"], true_texts, hparams["jobs"], hparams["trust"], self.device,
            without_asr="--asr_model none",
        )  # fmt: skip

    def run(self, model: TaylorNet) -> str | None:
        """Returns the table of means, in the main process."""
        rank, world = rank_and_world()
        model = model.to(self.device).eval()
        with ExitStack() as stack:
            names = ["examples", *["submission"] * self.hparams["submission"]]
            made = {name: stack.enter_context(self._written(name)) for name in names} if rank == 0 else {}
            folders = gather(made)[0]
            own = tqdm(range(rank, len(self.examples), world), "Testing", disable=True if rank else None, unit="file")
            scored = self.scorer.score(item for index in own for item in self._items(model, index, folders))
            rows = [row for shard in gather(list(scored)) for row in shard]
        if rank:
            return None
        if self.hparams["submission"]:
            logger.info("Wrote %d files to %s", len(self.examples), self.output / "submission")
        return None if self.blind else self._write(rows, model)

    @contextmanager
    def _written(self, name: str) -> Iterator[Path]:
        """The files of an earlier test go, and any others stay.

        Between tests the list of ours lies outside the folder, since the challenge takes a folder of .npy files alone.
        """
        inside, outside = self.output / name / LIST_FILE, self.output / f"{LIST_FILE}-{name}"
        if outside.exists() and inside.parent.is_dir():
            outside.replace(inside)
        with atomic_folder(inside.parent, overwrite=True, listed=True, sources=self.sources) as partial:
            yield partial
        inside.replace(outside)

    def _example(self, index: int) -> Example:
        return self.examples.get(index, generator(0, "test", 0, index))

    def _items(self, model: TaylorNet, index: int, folders: Mapping[str, Path]) -> Iterator[Item]:
        example = self._example(index)
        with torch.inference_mode():
            noisy = torch.from_numpy(example.noisy)[None].to(self.device)
            enhanced = model(noisy, order=self.hparams["test_order"])[0].cpu().numpy()
        systems = {ENHANCED: enhanced, "unprocessed": example.noisy[:, 0]}
        if self.hparams["wiener"]:
            systems["wiener"] = wiener_stage(example.noisy, enhanced)
        if example.speech_image is not None:
            systems |= oracle_beamformers(example.noisy, example.speech_image)
        name = re.sub(r"[\\/]", "_", example.id)
        if "submission" in folders:
            np.save(folders["submission"] / f"{name}.npy", systems.get("wiener", enhanced))
        if index < self.hparams["examples"]:
            for system, audio in (systems | ({} if example.target is None else {"target": example.target})).items():
                (folders["examples"] / system).mkdir(exist_ok=True)
                sf.write(folders["examples"] / system / f"{name}.wav", audio, RATE, "FLOAT")
        if example.target is not None:
            text = self.texts.get(example.id, example.text)
            for system, audio in systems.items():
                yield Item(example.id, audio, example.target, text, (system, *example.groups))

    def _write(self, rows: list[Scores], model: TaylorNet) -> str:
        metrics = self.scorer.metrics
        by_system: dict[str, list[Scores]] = {}
        for row in sorted(rows, key=lambda row: row.id):
            by_system.setdefault(row.labels[0], []).append(row)
        summaries = {system: results.summarise(own, metrics) for system, own in by_system.items()}
        groups = {
            group: {
                system: results.statistics([row for row in own if group in row.labels[1:]], metrics)
                for system, own in by_system.items()
            }
            for group in sorted({group for row in rows for group in row.labels[1:]})
        }
        description = {"name": type(unwrapped(model)).__name__, "order": model.order, "channels": model.channels}
        report = summaries[ENHANCED] | {
            "unprocessed": summaries["unprocessed"]["mean"],
            "systems": {system: summary for system, summary in summaries.items() if system != ENHANCED},
            "groups": groups,
            "corpus": self.hparams["corpus"],
            "model": description | {"causal": model.causal, "test_order": self.hparams["test_order"]},
            **_preset(self.settings),
            "paper": self.published,
            "notes": self.notes,
            **self.scorer.description(),
        }
        results.write_csv(self.output / "results.csv", by_system, metrics, self.sources)
        write_json(self.output / "results.json", report, overwrite=True, sources=self.sources)
        by_group = {f"{group}: {system}": s["mean"] for group, own in groups.items() for system, s in own.items()}
        if by_group:
            logger.info("\n%s", results.table(by_group, metrics))
        means = {system: summary["mean"] for system, summary in summaries.items()}
        papers = {f"the paper's {name}": figures for name, figures in self.published.items()}
        logger.info("\n%s\n", results.table(means | papers, metrics))
        counts = (report["files_scored"], report["files_skipped"], self.output / "results.json")
        logger.info("%d files scored in full and %d not; see %s", *counts)
        return results.table(means, metrics)


def _preset(run: Run) -> dict[str, Any]:
    """The preset that the model was trained with, if that is known, and the keys in which its run departs from it."""
    record = None if run.values["pretrained"] else read_record(Path(run.values["output_folder"], "save"))
    if record is None:
        return {"preset": None, "preset_changes": []}
    name, ours = record.get("preset"), model_files.shipped().get(model_files.shipped_for(record["model"]) or "", {})
    preset = ours.get("presets", {}).get(name, {})
    used = {key: tagged_yaml.follow(record.get(key, False), record) for key in preset}
    changes = [key for key, value in preset.items() if used[key] != tagged_yaml.follow(value, ours)]
    return {"preset": name, "preset_changes": changes}
