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

from taer_brain.corpora.heard import splits_of
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Example
from taer_brain.engines.eager import Eager
from taer_brain.errors import InputError
from taer_brain.evaluation import results
from taer_brain.evaluation.scoring import Item, Scorer, Scores
from taer_brain.experiment import model_files, results_folder
from taer_brain.experiment.flags import shareable
from taer_brain.experiment.lead import advanced, measure_lead
from taer_brain.experiment.paper import published
from taer_brain.experiment.record import read_record
from taer_brain.experiment.resolving import Run
from taer_brain.files import LIST_FILE, atomic_folder, write_json
from taer_brain.framing import RATE
from taer_brain.models import TaylorNet
from taer_brain.runtime import enhance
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
        self.hparams, self.examples, self.notes = hparams, corpus.test, list(corpus.notes)
        self.identity, self.tested_split = results_folder.identity(run, corpus), corpus.tested_split
        self.in_loop = run.array_channels > 1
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
        if hparams["wiener"] and first.noisy.shape[1] == 1:
            raise InputError("the Wiener stage needs several channels; leave out --wiener")
        keeps_timing = self.in_loop or (hparams["pretrained"] and getattr(hparams["model"], "beams", 0))
        self.lead = self._lead(corpus) if keeps_timing and corpus.untested is not None else 0
        order = getattr(hparams["model"], "highest_order", 0)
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
            without_asr="--asr_model none", typed=run.given.get("metrics") or (),
        )  # fmt: skip

    def _lead(self, corpus: Corpus) -> int:
        assert corpus.untested is not None
        others = corpus.untested()
        if others is None:
            self.notes.append(
                "The output is not shifted, since there is no other split to measure the targets' lead on."
            )
            logger.warning("%s", self.notes[-1])
            return 0
        lead, pairs = measure_lead(others)
        self.notes.append(
            f"The output is shifted by {1000 * lead / RATE:.1f} ms, the targets' lead in {pairs} untested pairs."
        )
        logger.info("%s", self.notes[-1])
        return lead

    def run(self, model: TaylorNet, has_trained: bool) -> str | None:
        """Returns the table of means in the main process, if these are the run's own results."""
        rank, world = rank_and_world()
        home = self.output
        if not self.blind:
            self.output = results_folder.choose(home, self.identity, self.settings.given, has_trained)
        model = model.to(self.device).eval()
        with ExitStack() as stack:
            names = ["examples", *["submission"] * self.hparams["submission"]]
            homes = {"examples": self.output, "submission": home}
            made = {name: stack.enter_context(self._written(homes[name], name)) for name in names} if rank == 0 else {}
            folders = gather(made)[0]
            own = tqdm(range(rank, len(self.examples), world), "Testing", disable=True if rank else None, unit="file")
            scored = self.scorer.score(item for index in own for item in self._items(model, index, folders))
            rows = [row for shard in gather(list(scored)) for row in shard]
        if rank:
            return None
        if self.hparams["submission"]:
            logger.info("Wrote %d files to %s", len(self.examples), home / "submission")
        table = None if self.blind else self._write(rows, model)
        return table if self.output == home or has_trained else None

    @contextmanager
    def _written(self, home: Path, name: str) -> Iterator[Path]:
        """The files of an earlier test go, and any others stay.

        Between tests the list of ours lies outside the folder, since the challenge takes a folder of .npy files alone.
        """
        inside, outside = home / name / LIST_FILE, home / f"{LIST_FILE}-{name}"
        if outside.exists() and inside.parent.is_dir():
            outside.replace(inside)
        with atomic_folder(inside.parent, overwrite=True, listed=True, sources=self.sources) as partial:
            yield partial
        inside.replace(outside)

    def _example(self, index: int) -> Example:
        return self.examples.get(index, generator(0, "test", 0, index))

    @torch.inference_mode()
    def _enhanced(self, model: TaylorNet, noisy: np.ndarray) -> np.ndarray:
        order = self.hparams["test_order"]
        if self.in_loop:
            return enhance(noisy, model=Eager(model, order), channels="beamform", second_pass=True)
        return model(torch.from_numpy(noisy)[None].to(self.device), order=order)[0].cpu().numpy()

    def _items(self, model: TaylorNet, index: int, folders: Mapping[str, Path]) -> Iterator[Item]:
        example = self._example(index)
        enhanced = advanced(self._enhanced(model, example.noisy), self.lead)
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
        description = {
            "name": type(unwrapped(model)).__name__,
            "order": model.chosen_order(None),
            "channels": model.channels,
        }
        heard = sorted(set(map(str, self.hparams["heard"])) & {self.tested_split, *splits_of(row.id for row in rows)})
        results.write_csv(self.output / results_folder.CSV_FILE, by_system, metrics, self.sources)
        report = summaries[ENHANCED] | {
            "unprocessed": summaries["unprocessed"]["mean"],
            "systems": {system: summary for system, summary in summaries.items() if system != ENHANCED},
            "groups": groups,
            "corpus": self.hparams["corpus"],
            "model": description | {"causal": model.causal, "test_order": self.hparams["test_order"]},
            "array_loop": {"channels": self.settings.array_channels} if self.in_loop else None,
            "lead_ms": 1000 * self.lead / RATE,
            "heard": heard,
            **_training(self.settings),
            "paper": self.published,
            "notes": self.notes,
            **self.scorer.description(),
            **results_folder.marks(self.output, self.identity),
        }
        write_json(self.output / results_folder.JSON_FILE, report, overwrite=True, sources=self.sources)
        by_group = {f"{group}: {system}": s["mean"] for group, own in groups.items() for system, s in own.items()}
        if by_group:
            logger.info("\n%s", results.table(by_group, metrics))
        mark = f" (trained on the speakers of {', '.join(heard)})" * bool(heard)
        means = {system + mark * (system in (ENHANCED, "wiener")): own["mean"] for system, own in summaries.items()}
        papers = {f"the paper's {name}": figures for name, figures in self.published.items()}
        logger.info("\n%s\n", results.table(means | papers, metrics))
        counts = (report["files_scored"], report["files_skipped"], self.output / results_folder.JSON_FILE)
        logger.info("%d files scored in full and %d not; see %s", *counts)
        return results.table(means, metrics)


def _training(run: Run) -> dict[str, Any]:
    """As far as it is known: the weights that the model started from, its preset, and where it departs from that."""
    pretrained = run.values["pretrained"]
    record = (None if pretrained else read_record(Path(run.values["output_folder"], "save"))) or {}
    return {
        "pretrained": pretrained and shareable(pretrained),
        "init": record.get("init") and shareable(str(record["init"])),
        "preset": record.get("preset"),
        "preset_changes": model_files.preset_changes(record) if record else [],
    }
