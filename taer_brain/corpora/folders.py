"""The user's own data: speech and noise to mix, folders of pairs, or manifests."""

from pathlib import Path

from taer_brain.corpora.layout import Layout
from taer_brain.corpora.mixers import MixedFolders
from taer_brain.corpora.settings import TranscribedCorpus
from taer_brain.corpora.splits import hold_out_speakers
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Mixtures, Recorded
from taer_brain.data.manifests import read_manifest, require_apart
from taer_brain.errors import InputError
from taer_brain.fields import Count, Location, Range, Share, setting
from taer_brain.simulation.settings import SceneSettings

PAIRED = "  audio files at any depth, with the same paths under --clean and --noisy (extensions may differ)"
MIXING_SETTINGS = (
    *SceneSettings.model_fields,
    *("train_mixtures", "valid_mixtures", "min_speech_range_db", "speech_weights", "noise_weights"),
    *("response_folder", "valid_response_folder"),
)


class Folders(MixedFolders, TranscribedCorpus):
    """For `taer train`."""

    name = "folders"
    title = "the user's folders"

    clean_folder: Location = setting(None, "targets of pairs")
    noisy_folder: Location = setting(None, "inputs of pairs, under the same names")
    train_manifest: Location = setting(None, "pairs to train on: SpeechBrain's JSON or CSV, or a Kaldi folder")
    valid_manifest: Location = setting(None, "pairs to validate on")
    test_manifest: Location = setting(None, "pairs to score after training")
    data_folder: Location = setting(None, "where a manifest's relative paths start; by default, beside it")

    train_mixtures: Count = setting(10000, "per epoch")
    valid_mixtures: Count = setting(200, "fixed mixtures to validate on")
    # Short clips differ from calls in these defaults alone.
    snr_db_range: Range = SceneSettings.with_default("snr_db_range", (-5, 25))
    noise_only_share: Share = SceneSettings.with_default("noise_only_share", 0.02)
    clean_share: Share = SceneSettings.with_default("clean_share", 0.04)
    rounding_share: Share = SceneSettings.with_default("rounding_share", 0)

    def prepare(self, cache_folder: Path, channels: int, test_only: bool = False) -> Corpus:
        def listed(manifest: Path | None, blind_ok: bool = False) -> Recorded | None:
            if manifest is None:
                return None
            return read_manifest(manifest, self.data_folder, channels, cache_folder, blind_ok, self.encoding)

        test = listed(self.test_manifest, blind_ok=True)
        if test_only:
            return Corpus(None, None, test)
        mixing = any((self.speech_folder, self.noise_folder, self.valid_speech_folder, self.valid_noise_folder))
        paired = any((self.clean_folder, self.noisy_folder))
        if mixing + paired + bool(self.train_manifest) != 1:
            raise InputError(
                "give either --speech and --noise, to mix on the fly, or --clean and --noisy, for pairs, "
                "or --train and --valid, for manifests"
            )
        if mixing:
            return self._mixed(cache_folder, channels, test)
        train, valid = listed(self.train_manifest), listed(self.valid_manifest)
        if train is None:
            valid_share = self.valid_share if valid is None else None
            train, held = _pairs(self.clean_folder, self.noisy_folder, valid_share, channels, cache_folder)
            valid = valid or held
        if valid is None:
            raise InputError("--train needs --valid, a manifest of other speakers and noises")
        require_apart(train, valid, test)
        notes = [f"Pairs: {len(train):,} to train, {len(valid):,} to validate"]
        return Corpus(train, valid, test, notes, MIXING_SETTINGS)

    def _mixed(self, cache_folder: Path, channels: int, test: Recorded | None) -> Corpus:
        if self.valid_manifest:
            raise InputError("mixing validates on mixtures; in place of --valid, give --valid-speech and --valid-noise")
        if channels != 1:
            raise InputError(f"mixing is mono and the model needs {channels} channels; use `taer simulate`, or pairs")
        train, valid, notes = self.mixers(cache_folder)
        sets = Mixtures(train, self.train_mixtures), Mixtures(valid, self.valid_mixtures)
        return Corpus(*sets, test, notes, self.unused)


def _pairs(
    clean_folder: Path | None, noisy_folder: Path | None, valid_share: float | None, channels: int, cache: Path
) -> tuple[Recorded, Recorded | None]:
    """The pairs to train on and, with a `valid_share`, those held out."""
    clean, noisy = Layout(clean_folder, PAIRED, "--clean"), Layout(noisy_folder, PAIRED, "--noisy")
    clean_files, noisy_files = clean.audio("clean audio"), noisy.audio("noisy audio")
    names = {
        file: file.relative_to(layout.root).with_suffix("").as_posix()
        for layout, files in ((clean, clean_files), (noisy, noisy_files))
        for file in files
    }
    pairs = noisy.pairs(noisy_files, clean_files, names.__getitem__, cache)
    noisy.require_channels((pair.inputs[0] for pair in pairs), channels)
    if valid_share is None:
        return Recorded(pairs), None
    held = {names[file] for file in hold_out_speakers(noisy_files, noisy.root, valid_share)[1]}
    train, valid = [p for p in pairs if p.id not in held], [p for p in pairs if p.id in held]
    return Recorded(train), Recorded(valid)
