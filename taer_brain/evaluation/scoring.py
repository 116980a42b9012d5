"""Scoring many files: signal metrics in worker processes, so that a crash costs one score, and WER in this one."""

import os
import queue
import signal
from collections import deque
from collections.abc import Collection, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import loky
import numpy as np

from taer_brain.errors import InputError, ModelError, require
from taer_brain.evaluation import own_metrics
from taer_brain.evaluation.asr import load_transcriber
from taer_brain.evaluation.metrics import ASR_METRICS, METRICS, PACKAGES, checked_metric, measure
from taer_brain.evaluation.recordings import Recording, peak
from taer_brain.text.words import WordErrors

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
Values = dict[str, float | str]
RESERVED = ("id", "groups", "skipped", *WordErrors._fields)  # they stand beside the metrics in result files


class Item(NamedTuple):
    id: str
    estimate: Recording
    reference: Recording | None
    text: str | None = None
    labels: tuple[str, ...] = ()  # passed on to its scores
    fault: str | None = None  # why it cannot be scored at all

    @classmethod
    def unusable(cls, name: str, fault: str) -> "Item":
        return cls(name, np.zeros(0, np.float32), None, fault=fault)


@dataclass
class Scores:
    id: str
    labels: tuple[str, ...]
    values: dict[str, float] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # metric to reason
    words: dict[str, Any] = field(default_factory=dict)  # the texts and counts behind `wer`


class _Worker:
    """A process of its own, replaced when it dies."""

    def __init__(self) -> None:
        self._pool: Any = None

    def measure(self, names: Sequence[str], item: Item) -> Values:
        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(1, env=_ONE_THREAD | {"PYTHONFAULTHANDLER": ""})
        try:
            _block_interrupts()
            return self._pool.submit(measure, names, item.estimate, item.reference).result()
        except loky.BrokenProcessPool:
            self.close()
            if len(names) == 1:
                return {names[0]: "the metric's code crashed; PESQ does on recordings with over 50 utterances"}
            return {name: self.measure([name], item)[name] for name in names}

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _block_interrupts() -> None:
    """A process that this thread starts inherits that, and so answers Ctrl-C with no traceback of its own."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


class Scorer:
    """Checks at once that every metric can be computed.

    WER is the challenge's, against the recogniser's transcript of the reference, unless `true_texts`.
    The Task-Metric is always the challenge's. A user's own metric runs code, and a stored run may name one, so it
    needs `trust` unless it is among those that the user has just `typed`.
    """

    def __init__(
        self,
        metrics: Sequence[str],
        asr_model: str | None = None,
        true_texts: bool = False,
        jobs: int | None = None,
        trust: bool = False,
        device: str = "cpu",
        without_asr: str = "",
        language: str | None = None,
        typed: Collection[str] = (),
    ) -> None:
        named = _ready(metrics, metrics if trust else typed)
        self.metrics = [own_metrics.label(name) for name in named]
        self.true_texts = true_texts
        self.jobs = jobs or max(1, min(8, loky.cpu_count() // int(os.environ.get("LOCAL_WORLD_SIZE", "1"))))
        needed = dict.fromkeys([*named, *["stoi"] * ("task_metric" in named)])
        self._signal_metrics = [name for name in needed if name not in ASR_METRICS]
        self.asr_model = asr_model if needed.keys() & set(ASR_METRICS) else None
        if self.asr_model:
            self._transcribe = load_transcriber(
                self.asr_model, trust=trust, device=device, remedy=without_asr, language=language
            )
        self._last_reference: tuple[Recording | None, str] = (None, "")

    def description(self) -> dict[str, str]:
        if not self.asr_model:
            return {}
        return {
            "asr_model": self.asr_model,
            "wer_reference": "transcripts" if self.true_texts else "recogniser",
            "wer_normaliser": "whisper" if self._transcribe.english else "plain",
        }

    def score(self, items: Iterable[Item]) -> Generator[Scores, None, None]:
        """In order. Only a few items are in memory at a time."""
        workers = [_Worker() for _ in range(self.jobs)]
        idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        for worker in workers:
            idle.put(worker)

        def signal_values(item: Item) -> Values:
            worker = idle.get()
            try:
                return worker.measure(self._signal_metrics, item) if self._signal_metrics else {}
            finally:
                idle.put(worker)

        pending: deque[tuple[Item, Future[Values] | None]] = deque()
        threads = ThreadPoolExecutor(self.jobs)
        try:
            for item in map(_checked, items):
                pending.append((item, None if item.fault else threads.submit(signal_values, item)))
                if len(pending) > 2 * self.jobs:
                    yield self._finish(*pending.popleft())
            while pending:
                yield self._finish(*pending.popleft())
        finally:
            # A long score is not waited for. A worker may start a new process until its thread has ended.
            for wait in (False, True):
                threads.shutdown(wait, cancel_futures=True)
                for worker in workers:
                    worker.close()

    def _finish(self, item: Item, future: Future[Values] | None) -> Scores:
        scores = Scores(item.id, item.labels)
        measured = dict.fromkeys(self.metrics, item.fault or "") if future is None else future.result()
        values: Values = {own_metrics.label(name): value for name, value in measured.items()}
        if future is not None and self.asr_model:
            values |= self._recognise(item, values.get("stoi", ""), scores.words)
        for name in self.metrics:
            value = values[name]
            if isinstance(value, str):
                scores.skipped[name] = value
            else:
                scores.values[name] = value
        return scores

    def _recognise(self, item: Item, stoi: float | str, words: dict[str, Any]) -> Values:
        hypothesis, values = self._transcribe(item.estimate), Values()

        def wer(reference: str) -> float | None:
            counted = self._transcribe.errors(reference, hypothesis)
            words.clear()
            if not counted.words:
                return None
            words.update(counted._asdict())
            return min(1.0, counted.word_errors / counted.words)

        if "task_metric" in self.metrics or not self.true_texts:
            if self._last_reference[0] is not item.reference and item.reference is not None:
                self._last_reference = item.reference, self._transcribe(item.reference)
            if (rate := wer(self._last_reference[1])) is None:
                # The challenge drops such an utterance from all three of its scores.
                dropped = ("stoi", "wer", "task_metric") if "task_metric" in self.metrics else ("wer",)
                values |= dict.fromkeys(dropped, "the recogniser hears no words in the reference")
            else:
                values["wer"] = rate
                values["task_metric"] = stoi if isinstance(stoi, str) else (stoi + 1 - rate) / 2
        if self.true_texts:
            rate = wer(item.text or "")
            values["wer"] = "its transcript is missing or empty" if rate is None else rate
        return values


def _ready(metrics: Sequence[str], allowed: Collection[str]) -> list[str]:
    """Each metric once, after loading the users' own that are `allowed`."""
    named = list(dict.fromkeys(map(checked_metric, metrics)))
    taken = {*METRICS, *RESERVED}
    for metric in named:
        if metric in METRICS:
            require(f"the metric {metric} (--metrics chooses others)", *PACKAGES.get(metric, ()))
            continue
        if metric not in map(own_metrics.anchored, allowed):
            raise ModelError(f"the metric {metric} runs code; if you trust it, pass --trust or name it in --metrics")
        if (label := own_metrics.label(metric)) in taken:
            raise InputError(f"the metric {metric} would be called {label}, which is taken; rename the function")
        taken.add(label)
        own_metrics.load(metric)
    return named


def _checked(item: Item) -> Item:
    for what, audio in (("estimate", item.estimate), ("reference", item.reference)):
        if not item.fault and audio is not None and not (len(audio) and np.isfinite(peak(audio))):
            return item._replace(fault=f"the {what} is empty or holds NaN or infinite samples")
    return item
