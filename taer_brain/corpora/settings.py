"""What every corpus declares: its settings as fields, the facts that a run takes from it, and `prepare`."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from taer_brain.data.corpus import Corpus
from taer_brain.errors import InputError
from taer_brain.fields import Location, Settings, setting
from taer_brain.files import atomic_folder

logger = logging.getLogger(__name__)


class CorpusSettings(Settings):
    name: ClassVar[str]  # as `load_experiment` takes it
    title: ClassVar[str]  # for results and model cards
    channels: ClassVar[int] = 1  # of the model, unless the user chooses otherwise
    causal: ClassVar[bool] = True  # likewise
    fixed: ClassVar[tuple[str, ...]] = ()  # those of the two that the model of `--init` does not change
    # The run's settings of these names default to them. None leaves the run's own default.
    metrics: ClassVar[tuple[str, ...] | None] = None
    wer_reference: ClassVar[str | None] = None

    @abstractmethod
    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        """Find and check the data, for a model of so many `channels`."""

    @classmethod
    def from_keywords(
        cls, *, cache_folder: str | Path, channels: int | None = None, test_only: bool = False, **settings: Any
    ) -> Corpus:
        """Settings and `prepare` in one call. Each published corpus's module has this as its `prepare`."""
        return cls(**settings).prepare(Path(cache_folder), cls.channels if channels is None else channels, test_only)

    def require_mono_model(self, channels: int) -> None:
        if channels != 1:
            raise InputError(f"{self.title} is mono and the model needs {channels} channels; choose a mono model")


class TranscribedCorpus(CorpusSettings):
    encoding: str | None = setting(None, "of manifests and transcripts, such as cp1252; by default, UTF-8")


class Demo(NamedTuple):
    """A small corpus in the real one's layout."""

    write: Callable[[Path], None]
    folders: Mapping[str, str]  # where in it each folder setting points


class PublishedCorpus(TranscribedCorpus):
    """A corpus of the paper. Without a `data_folder` a run takes the demo, with `hparams/overrides/demo*.yaml`."""

    demo: ClassVar[Demo]
    dry_target: ClassVar[bool] = False  # its demo then starts from weights that remove a room's echo
    fixed = ("channels", "causal")

    data_folder: Location = setting(None, "the unpacked corpus; without it, a demo corpus is built")

    def on_demo(self, folder: Path) -> Self:
        """These settings, with the folders of the demo corpus in `folder`. It is written if it is not there."""
        if not folder.exists():
            logger.info("No --data_folder, so building a demo corpus in %s", folder)
            with atomic_folder(folder) as partial:
                self.demo.write(partial)
        return self.model_copy(update={key: folder.absolute() / part for key, part in self.demo.folders.items()})
