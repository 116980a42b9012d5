"""The user's own data: speech and noise to mix, folders of pairs, or manifests."""

from dataclasses import replace
from pathlib import Path

from taer_brain.corpora.layout import Layout
from taer_brain.corpora.sources import Sources, Weights
from taer_brain.corpora.splits import hold_out_speakers
from taer_brain.data.corpus import Corpus
from taer_brain.data.examples import Mixtures, Recorded
from taer_brain.data.manifests import read_manifest, require_apart
from taer_brain.errors import InputError
from taer_brain.simulation.mixing import Mixer

PAIRED = "  audio files at any depth, with the same paths under --clean and --noisy (extensions may differ)"
MIXING_SETTINGS = (
    *("train_mixtures", "valid_mixtures", "min_speech_range_db", "snr_db_range", "clean_share", "noise_only_share"),
    *("reverb_share", "band_limit_share", "clipping_share", "room_tone_share", "rounding_share"),
    *("speech_weights", "noise_weights"),
)


def prepare(
    *,
    speech_folder: str | None,
    noise_folder: str | None,
    valid_speech_folder: str | None,
    valid_noise_folder: str | None,
    clean_folder: str | None,
    noisy_folder: str | None,
    valid_share: float,
    train_mixtures: int,
    valid_mixtures: int,
    min_speech_range_db: float,
    snr_db_range: tuple[float, float],
    clean_share: float,
    noise_only_share: float,
    reverb_share: float,
    band_limit_share: float,
    clipping_share: float,
    channels: int,
    cache_folder: Path,
    room_tone_share: float = 0.0,
    rounding_share: float = 0.0,
    speech_weights: Weights = None,
    noise_weights: Weights = None,
    train_manifest: str | None = None,
    valid_manifest: str | None = None,
    test_manifest: str | None = None,
    data_folder: str | None = None,
    test_only: bool = False,
) -> Corpus:
    def listed(manifest: str, blind_ok: bool = False) -> Recorded:
        return read_manifest(
            Path(manifest), Path(data_folder) if data_folder else None, channels, cache_folder, blind_ok
        )

    test = listed(test_manifest, blind_ok=True) if test_manifest else None
    if test_only:
        return Corpus(None, None, test)
    mixing = speech_folder or noise_folder or valid_speech_folder or valid_noise_folder
    if [bool(mixing), bool(clean_folder or noisy_folder), bool(train_manifest)].count(True) != 1:
        raise InputError(
            "give either --speech and --noise, to mix on the fly, or --clean and --noisy, for pairs, "
            "or --train and --valid, for manifests"
        )
    dev = listed(valid_manifest) if valid_manifest else None
    if not mixing:
        if train_manifest and dev is None:
            raise InputError("--train needs --valid, a manifest of other speakers and noises")
        if train_manifest:
            train = listed(train_manifest)
        else:
            train, held = _pairs(clean_folder, noisy_folder, None if dev else valid_share, channels, cache_folder)
            dev = dev or held
        assert dev is not None
        require_apart(train, dev, test)
        return Corpus(train, dev, test, [f"Pairs: {len(train):,} to train, {len(dev):,} to validate"], MIXING_SETTINGS)
    if dev is not None:
        raise InputError("mixing validates on mixtures; in place of --valid, give --valid-speech and --valid-noise")
    if channels != 1:
        raise InputError(f"mixing is mono and the model needs {channels} channels; use `taer simulate`, or pairs")
    sources = Sources(cache_folder, valid_share)
    speech, valid_speech = sources.speech(speech_folder, valid_speech_folder, speech_weights, min_speech_range_db)
    noise, valid_noise = sources.noise(noise_folder, valid_noise_folder, noise_weights)
    mixer = Mixer(
        speech,
        noise,
        snr_db=snr_db_range,
        clean_share=clean_share,
        noise_only_share=noise_only_share,
        reverb_share=reverb_share,
        band_limit_share=band_limit_share,
        clipping_share=clipping_share,
        room_tone_share=room_tone_share,
        rounding_share=rounding_share,
    )
    valid_mixer = replace(mixer, speech=valid_speech, noise=valid_noise, vary_voices=False)
    return Corpus(Mixtures(mixer, train_mixtures), Mixtures(valid_mixer, valid_mixtures), test, sources.notes)


def _pairs(
    clean_folder: str | None, noisy_folder: str | None, valid_share: float | None, channels: int, cache: Path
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
