"""The little that a run needs to know about its sibling processes."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from speechbrain.utils.distributed import ddp_all_reduce, get_local_rank, infer_device, run_on_main
from torch import nn

from taer_brain.errors import TaErError

T = TypeVar("T")


def rank_and_world() -> tuple[int, int]:
    return (dist.get_rank(), dist.get_world_size()) if dist.is_initialized() else (0, 1)


def gather(value: T) -> list[T]:
    """Every process's value, in order of rank. All processes must call this."""
    if not dist.is_initialized():
        return [value]
    values: list[Any] = [None] * dist.get_world_size()
    dist.all_gather_object(values, value)
    return values


def total(*numbers: float, device: str) -> list[float]:
    """Each number's sum over the processes, as one tensor. All processes must call this."""
    if not dist.is_initialized():
        return [float(number) for number in numbers]
    sums = torch.tensor(numbers, dtype=torch.float64, device=device if dist.get_backend() == "nccl" else "cpu")
    return ddp_all_reduce(sums, dist.ReduceOp.SUM).tolist()


def own_device(device: str | None) -> str:
    """SpeechBrain takes "cuda" for GPU 0 in every process. Here it is the process's own."""
    local_rank = get_local_rank()
    if device == "cuda" and local_rank is not None:
        return f"cuda:{local_rank}"
    return device or infer_device()


class Caller(nn.Module):
    """DDP and torch.compile wrap only a forward pass. Through this, that can be any `work` with the model."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, *args: Any, work: Callable[[], Any] | None = None, **kwargs: Any) -> Any:
        return self.model(*args, **kwargs) if work is None else work()


def on_main(work: Callable[[], object]) -> None:
    """SpeechBrain's `run_on_main`, but a fault stops every process, where the others would wait for ever."""

    def attempt() -> Exception | None:
        try:
            work()
        except (TaErError, OSError) as error:
            return error
        return None

    if fault := run_on_main(attempt):
        raise fault


def main_first(work: Callable[[], T]) -> T:
    """Run `work` in the main process, which fills the caches, then in the others."""
    results: list[T] = []
    on_main(lambda: results.append(work()))
    return results[0] if results else work()
