"""Folders of speech and noise as pools to mix from, split into training and validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from taer_brain.corpora.layout import ANY_AUDIO, Layout
from taer_brain.corpora.settings import CorpusSettings
from taer_brain.corpora.splits import hold_out_noises, hold_out_speakers
from taer_brain.data.clips import decode_once
from taer_brain.data.pool import Pool, WeightedPools
from taer_brain.errors import InputError
from taer_brain.fields import Amount, Location, Share, Weights, setting
from taer_brain.framing import RATE

Pools = tuple[Pool | WeightedPools, Pool | WeightedPools]  # for training and for validation


class Sources(NamedTuple):
    speech: Pool | WeightedPools
    noise: Pool | WeightedPools


class SourceFolders(CorpusSettings):
    """The settings of every corpus that is mixed from the user's folders."""

    speech_folder: Location = setting(None, "clean speech to mix")
    noise_folder: Location = setting(None, "noise to mix")
    valid_speech_folder: Location = setting(None, "other speakers, for validation")
    valid_noise_folder: Location = setting(None, "other noises, for validation")
    valid_share: Share = setting(0.05, "of the speakers and noises are held out, where no validation folder is given")
    speech_weights: Weights = setting(
        None, "how often each folder directly under --speech is drawn: '{read: 4, sung: 1}'"
    )
    noise_weights: Weights = setting(None, "the same for --noise")
    min_speech_range_db: Amount = setting(0, "leave out speech whose pauses lie less than this below its loud parts")

    def sources(self, cache_folder: Path, rate: int = RATE) -> tuple[Sources, Sources, list[str]]:
        """Those for training, those for validation, and a note on the size of each."""
        loader = _Loader(cache_folder, self.valid_share, rate)
        speech, valid_speech = loader.pools(
            "speech", self.speech_folder, self.valid_speech_folder, self.speech_weights, self.min_speech_range_db
        )
        noise, valid_noise = loader.pools("noise", self.noise_folder, self.valid_noise_folder, self.noise_weights)
        return Sources(speech, noise), Sources(valid_speech, valid_noise), loader.notes


@dataclass
class _Loader:
    cache_folder: Path
    valid_share: float
    rate: int
    notes: list[str] = field(default_factory=list)
    _trained_on: set[Path] = field(default_factory=set)

    def pools(
        self, kind: str, folder: Path | None, valid_folder: Path | None, weights: Weights, least_db: float = 0
    ) -> Pools:
        layout = Layout(folder, ANY_AUDIO, f"--{kind}")
        files = layout.audio(kind)
        _check_weights(weights, _by_folder(files, layout.root), kind)
        if valid_folder:
            valid_layout = Layout(valid_folder, ANY_AUDIO, f"--valid-{kind}")
            valid = valid_layout.audio(kind)
        elif kind == "speech":
            valid_layout, (files, valid) = layout, _hold_out_speakers(files, layout.root, self.valid_share, weights)
        else:
            valid_layout, (files, valid) = layout, hold_out_noises(files, self.valid_share)
        self._trained_on |= {file.resolve() for file in files}
        if shared := self._trained_on & {file.resolve() for file in valid}:
            raise InputError(f"{min(shared)} would serve both training and validation; use folders that do not overlap")
        return (
            self._weighted(files, layout.root, weights, f"training {kind}", least_db),
            self._weighted(valid, valid_layout.root, weights, f"validation {kind}", least_db),
        )

    def _weighted(
        self, files: Sequence[Path], root: Path, weights: Weights, kind: str, least_db: float
    ) -> Pool | WeightedPools:
        folders = _by_folder(files, root)
        # A validation folder may be laid out in another way.
        if weights is None or not folders.keys() <= weights.keys() or not any(weights[name] for name in folders):
            return self._pool(files, kind, least_db)
        used = [name for name in folders if weights[name]]
        pools = [self._pool(folders[name], f"{kind} in {name}/", least_db) for name in used]
        return WeightedPools(pools, [weights[name] for name in used])

    def _pool(self, files: Sequence[Path], kind: str, least_db: float) -> Pool:
        decoded = decode_once(files, self.cache_folder, self.rate)
        kept = [index for index, (_, range_db) in enumerate(decoded) if range_db is not None and range_db >= least_db]
        clips = [decoded[index][0] for index in kept]
        silent = sum(range_db is None for _, range_db in decoded)
        hours = sum(clip.samples for clip in clips) / RATE / 3600
        note = f"{kind[0].upper()}{kind[1:]}: {len(clips):,} files, {hours:.2f} h; {silent} silent file(s) set aside"
        if least_db:
            note += f", and {len(decoded) - silent - len(clips)} with less than {least_db:g} dB of dynamic range"
        self.notes.append(note)
        return Pool(clips, kind, rate=self.rate, folders=[files[index].parent for index in kept])


def _by_folder(files: Sequence[Path], root: Path) -> dict[str, list[Path]]:
    folders: dict[str, list[Path]] = {}
    for file in files:
        folders.setdefault(file.relative_to(root).parts[0], []).append(file)
    return folders


def _check_weights(weights: Weights, folders: Mapping[str, list[Path]], kind: str) -> None:
    if weights is not None and (weights.keys() != folders.keys() or not any(weights.values())):
        names = ", ".join(sorted(folders)[:12])
        raise InputError(
            f"{kind}_weights must give a number for each folder directly under --{kind}, and one above zero. "
            f"It names {', '.join(weights)}, and there are: {names}"
        )


def _hold_out_speakers(files: list[Path], root: Path, share: float, weights: Weights) -> tuple[list[Path], list[Path]]:
    """Weighted folders are kinds of speech, with the speakers inside them."""
    if weights is None:
        return hold_out_speakers(files, root, share)
    train, valid = list[Path](), list[Path]()
    for name, own in _by_folder(files, root).items():
        kept, held = hold_out_speakers(own, root / name, share) if len(own) > 1 else (own, [])
        train += kept
        valid += held
    return train, valid
