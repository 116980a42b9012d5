"""The Brain that `benchmarks.training` gives to `taer train`. It imports only what every release has."""

import json
import resource
import sys
import time
from typing import Any

from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from taer_brain.training.brain import TaErBrain

WARM_UP_STEPS = 4
LEAST_SECONDS = 10


class Operations(TorchDispatchMode):
    """Counts the operations that do work. Views do none."""

    count = 0

    @classmethod
    def ignore_compile_internals(cls) -> bool:
        return True

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not func.is_view
        return func(*args, **(kwargs or {}))


class TimedBrain(TaErBrain):
    """Repeats the first batch, prints what a step costs as JSON, and ends the process."""

    def fit_batch(self, batch: Any) -> Tensor:
        for _ in range(WARM_UP_STEPS):
            super().fit_batch(batch)
        start, steps = time.process_time(), 0
        while time.process_time() < start + LEAST_SECONDS:
            super().fit_batch(batch)
            steps += 1
        seconds = (time.process_time() - start) / steps
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        with Operations() as operations:
            super().fit_batch(batch)
        compiled_calls = 2 * sum(getattr(module, "compiled", False) for module in self.model.modules())
        speed = batch.clean_sig.data.numel() / self.rate / seconds
        print(json.dumps({"speed": speed, "gigabytes": gigabytes, "operations": operations.count + compiled_calls}))
        sys.exit()
