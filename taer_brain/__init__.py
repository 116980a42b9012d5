"""TaEr speech enhancement for SpeechBrain. Names load on first use, so that importing this costs no torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from taer_brain.errors import AudioWarning, InputError, ModelError, TaErError, full_package

if TYPE_CHECKING:
    from taer_brain.experiment.recipe import load_experiment, run_recipe
    from taer_brain.inference.enhancer import TaErEnhancer
    from taer_brain.inference.frontend import FrontEnd
    from taer_brain.runtime.signals import enhance_for_asr
    from taer_brain.training.brain import TaErBrain

__version__ = "0.4.0"
__all__ = [
    "AudioWarning",
    "FrontEnd",
    "InputError",
    "ModelError",
    "TaErBrain",
    "TaErEnhancer",
    "TaErError",
    "enhance_for_asr",
    "load_experiment",
    "run_recipe",
]

_HOMES = {
    "FrontEnd": "inference.frontend",
    "TaErBrain": "training.brain",
    "TaErEnhancer": "inference.enhancer",
    "enhance_for_asr": "runtime.signals",
    "load_experiment": "experiment.recipe",
    "run_recipe": "experiment.recipe",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with full_package():
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
