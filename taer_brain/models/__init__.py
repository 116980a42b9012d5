"""The TaEr family, in torch alone. Inside a model, time is the first axis and the batch the second."""

from taer_brain.models.plain import MaskNet
from taer_brain.models.state import State
from taer_brain.models.taer import TaEr
from taer_brain.models.taerband import TaErBand
from taer_brain.models.taerlite import TaErLite
from taer_brain.models.taylor import Start, TaylorNet

__all__ = ["MaskNet", "Start", "State", "TaEr", "TaErBand", "TaErLite", "TaylorNet"]
