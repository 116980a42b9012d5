"""Every setting's type and range, and the defaults of those that a YAML file may leave out."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from taer_brain.errors import InputError
from taer_brain.evaluation.metrics import METRICS, SIGNAL_METRICS


class Kind(NamedTuple):
    words: str  # completes "<key> must be ..."
    type: Any
    verbatim: bool = False  # a path or a name, which a flag passes on untouched
    listed: bool = False  # a flag gives it as a,b

    def or_none(self) -> "Kind":
        return self._replace(type=self.type | None)


def _ascending(bounds: list[float]) -> list[float]:
    if bounds[0] > bounds[1]:
        raise ValueError
    return bounds


def one_of(*choices: str) -> Kind:
    return Kind(f"one of {', '.join(choices)}", Literal[choices])


def some_of(*choices: str) -> Kind:
    return Kind(f"a list of some of {', '.join(choices)}", list[Literal[choices]], listed=True)  # type: ignore[valid-type]


_Finite = Annotated[float, Field(allow_inf_nan=False)]
SWITCH = Kind("True or False", bool)
WHOLE = Kind("a whole number, zero or more", Annotated[int, Field(ge=0)])
COUNT = Kind("a whole number above zero", Annotated[int, Field(gt=0)])
AMOUNT = Kind("a number, zero or more", Annotated[_Finite, Field(ge=0)])
POSITIVE = Kind("a number above zero", Annotated[_Finite, Field(gt=0)])
SHARE = Kind("a number between 0 and 1", Annotated[_Finite, Field(ge=0, le=1)])
RANGE = Kind(
    "two numbers, the lower first",
    Annotated[list[_Finite], Field(min_length=2, max_length=2), AfterValidator(_ascending)],
    listed=True,
)
NAME = Kind("a name", str | None, verbatim=True)
PATH = Kind("a path", Any, verbatim=True)
WORDS = Kind("a list of names", list[str] | None, listed=True)
WEIGHTS = Kind("a number for each folder, as in {read: 4, children: 1}", dict[str, AMOUNT.type] | None)  # type: ignore[name-defined]
OBJECT = Kind("an object", Any)
PRECISION = one_of("fp32", "fp16", "bf16")


class Setting(NamedTuple):
    kind: Kind
    default: Any
    meaning: str


# Read by the Brain and the recipes. These shape the weights, so they cannot change when a run resumes.
TRAINING = {
    "seed": Setting(WHOLE, 0, "of the weights, the batches and the mixtures"),
    "batch_size": Setting(COUNT, 8, "per process"),
    "segment_seconds": Setting(POSITIVE.or_none(), None, "the longest training example of a corpus"),
    "max_data_hours": Setting(POSITIVE.or_none(), None, "train on a fixed subset of so many hours"),
    "cut_share": Setting(SHARE, 0.0, "the share of examples trained with the series cut at a lower order"),
    "schedule": Setting(one_of("decay", "plateau", "constant"), "constant", "of the learning rate"),
    "decay_share": Setting(SHARE, 0.5, "the last part of the run, over which a decaying rate falls to zero"),
    "lr_annealing": Setting(OBJECT, None, "a scheduler of torch or SpeechBrain, in place of the schedule"),
    "augmenter": Setting(OBJECT, None, "a SpeechBrain augmenter for the input"),
    "pair_augmenter": Setting(OBJECT, None, "one for input and target alike, such as SpeedPerturb"),
    "best_metric": Setting(one_of("loss", *SIGNAL_METRICS), "loss", "chooses the best checkpoint"),
    "init": Setting(NAME, None, "weights to start from: a folder, a checkpoint, a shipped name or a Hub id"),
    "train_only": Setting(WORDS, None, "parts of the model, such as post_filter; the rest is frozen"),
    "brain_class": Setting(OBJECT, None, "a subclass of TaErBrain, as !name:module.Class"),
}
# These may.
RUNNING = {
    "output_folder": Setting(PATH, None, "repeating a command resumes the run in it"),
    "cache_folder": Setting(PATH, None, "file indexes, decoded audio and rooms; <output_folder>/cache by default"),
    "code_folder": Setting(PATH, None, "where the model file's own modules lie; beside it by default"),
    "number_of_epochs": Setting(COUNT, 60, "a flag for minutes or steps lifts this limit, unless it is a flag too"),
    "max_minutes": Setting(POSITIVE.or_none(), None, "of training steps, over all resumptions"),
    "max_steps": Setting(COUNT.or_none(), None, "of the optimiser"),
    "valid_metrics": Setting(some_of(*SIGNAL_METRICS), [], "scored at each validation"),
    "valid_interval_steps": Setting(COUNT.or_none(), None, "validate so often, as well as after each epoch"),
    "keep_checkpoints": Setting(COUNT, 1, "so many of the best, and as many of the newest"),
    "average_checkpoints": Setting(COUNT, 1, "the model is the mean of so many best checkpoints"),
    "ckpt_interval_minutes": Setting(AMOUNT, 5, "between checkpoints within an epoch"),
    "tensorboard": Setting(SWITCH, False, "also log to <output_folder>/tensorboard"),
    "num_workers": Setting(WHOLE, 0, "processes that load audio; raise it on a GPU"),
    "fast_kernels": Setting(SWITCH, False, "train TaErBand's blocks through Numba kernels on a CPU"),
    "jobs": Setting(COUNT.or_none(), None, "scoring processes; one per core, up to 8"),
    "trust": Setting(SWITCH, False, "let stored models, and a SpeechBrain recogniser, run the code that they name"),
}
TESTING = {
    "pretrained": Setting(NAME, None, "a model or a checkpoint to score, with --test_only"),
    "metrics": Setting(some_of(*METRICS), ["wb_pesq", "stoi", "si_snr"], "of the test"),
    "asr_model": Setting(NAME, "facebook/wav2vec2-base-960h", "a transformers or SpeechBrain model, or none"),
    "wer_reference": Setting(one_of("recogniser", "transcripts"), "transcripts", "what WER is measured against"),
    "transcripts": Setting(PATH, None, "a table or folder of true transcripts, in place of the corpus's own"),
    "test_order": Setting(WHOLE.or_none(), None, "cut the series at this order"),
    "wiener": Setting(SWITCH, False, "also score a multichannel Wiener filter fitted to the model's output"),
    "submission": Setting(SWITCH, False, "write submission/<id>.npy, as the L3DAS22 challenge takes it"),
    "examples": Setting(WHOLE, 5, "test files to keep as audio"),
}
SETTINGS = TRAINING | RUNNING | TESTING
DEFAULTS = {key: setting.default for key, setting in SETTINGS.items()}

# These take their values from a model file, a corpus file or SpeechBrain's run options.
_KEYS_BY_KIND = [
    (SWITCH, "causal filter_and_sum separate_encoder unet_blocks polar_input mask_orders phase_input centred"),
    (SWITCH, "full_band detect_speech both_ways"),
    (WHOLE, "order look_ahead beams ckpt_interval_steps"),
    (COUNT, "channels width full_width taps layers grad_accumulation_factor"),
    (COUNT, "train_mixtures valid_mixtures test_mixtures train_rooms valid_rooms steps_per_epoch valid_scenes"),
    (POSITIVE, "lr max_grad_norm clip_seconds longest_scene_seconds valid_scene_seconds"),
    (AMOUNT, "snr_weight perceptual_weight envelope_weight min_speech_range_db"),
    (SHARE, "valid_share clean_share noise_only_share reverb_share band_limit_share clipping_share"),
    (SHARE, "room_tone_share rounding_share song_share laugh_share whisper_share long_pause_share long_scene_share"),
    (SHARE, "rumble_share whine_share hiss_share machine_share mute_share unmute_share codec_share"),
    (SHARE, "waiting_share diffuse_share moving_share quiet_share second_talker_share"),
    (WEIGHTS, "speech_weights noise_weights"),
    (Kind("16000 or 48000", Literal[16000, 48000]), "sample_rate"),
    (RANGE, "snr_db_range test_snr_db_range rt60_range distance_range"),
    (PATH, "data_folder speech_folder noise_folder valid_speech_folder valid_noise_folder clean_folder noisy_folder"),
    (PATH, "noisex_folder chime3_folder musan_folder train_manifest valid_manifest test_manifest"),
    (NAME, "device"),
    (WORDS, "compile_module_keys"),
    (PRECISION, "precision eval_precision"),
    (one_of("nccl", "gloo", "mpi"), "distributed_backend"),
    (one_of("ours", "paper"), "preset"),
]
KINDS = {key: setting.kind for key, setting in SETTINGS.items()}
KINDS |= {key: kind for kind, keys in _KEYS_BY_KIND for key in keys.split()}


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(KINDS[key].type)


def check(values: Mapping[str, Any]) -> None:
    """Refuse any declared setting whose value has the wrong type or lies out of range."""
    for key, value in values.items():
        if key in KINDS:
            try:
                _adapter(key).validate_python(value, strict=True)
            except ValidationError:
                raise InputError(f"{key} must be {KINDS[key].words}, not {value!r}") from None
