"""What a model knows about a signal beyond the frames in hand."""

import torch
from torch import Tensor, nn


class State(dict[tuple[nn.Module, str], Tensor]):
    """The past of one batch of signals, owned by the caller. Empty means "start of the signal".

    Each entry has a fixed shape, starts at zero and is replaced, never written in place. A layer that keeps
    an entry may run only once per call. The second axis is the batch, with the same number of rows for each signal.

    `frames` is the length of each utterance of a padded batch. Only layers that look ahead need it.
    """

    level: Tensor  # what the frames in hand were divided by: (time, batch, 1, 1)

    def __init__(self, frames: Tensor | None = None) -> None:
        super().__init__()
        self.frames = frames
        self._masks: dict[tuple[object, ...], Tensor] = {}  # some two hundred layers ask for the same one

    def recall(self, layer: nn.Module, name: str, like: Tensor, *shape: int) -> Tensor:
        """The entry that `layer` left, or zeros of the given shape."""
        entry = self.get((layer, name))
        return like.new_zeros(shape) if entry is None else entry

    def with_past(self, layer: nn.Module, name: str, x: Tensor, count: int) -> Tensor:
        """(time, ...) -> (count + time, ...), with the `count` > 0 frames that came before."""
        x = torch.cat([self.recall(layer, name, x, count, *x.shape[1:]), x])
        self[layer, name] = x[-count:]
        return x

    def carry(self, goes_on: Tensor) -> None:
        """Between two training steps: cut the gradients, and restart signals whose `goes_on`, (batch,), is false."""
        for key, entry in self.items():
            rows = goes_on.repeat_interleave(entry.shape[1] // len(goes_on))
            self[key] = torch.where(rows.reshape(-1, *[1] * (entry.dim() - 2)), entry.detach(), 0)

    def put(self, signals: Tensor, other: "State", batch: int) -> None:
        """Give the `signals`, by their numbers in the `batch`, the state of as many others, or all that of one."""
        for key, entry in self.items():
            own, new = (x.unflatten(1, (-1, entry.shape[1] // batch)) for x in (entry, other[key]))
            own = own.clone()
            own[:, signals] = new.to(own.dtype)
            self[key] = own.flatten(1, 2)

    def place(self, key: tuple[nn.Module, str]) -> int:
        """Where an entry starts, if those of its type are flattened and joined."""
        earlier = list(self.values())[: list(self).index(key)]
        return sum(entry.numel() for entry in earlier if entry.dtype == self[key].dtype)

    def mask(self, x: Tensor) -> Tensor:
        """(time, batch, ...) -> (time, batch, 1, ...): one for real frames, zero for padding."""
        real = self._masks.get((*x.shape[:2], x.dtype))
        if real is None:
            # `len` would fix an exported graph at one length.
            time = torch.arange(x.shape[0], device=x.device)[:, None].expand(x.shape[:2])
            real = (time < (x.shape[0] if self.frames is None else self.frames)).to(x.dtype)
            self._masks[(*x.shape[:2], x.dtype)] = real
        return real.reshape(*real.shape, *[1] * (x.dim() - 2))

    def reverse(self, x: Tensor) -> Tensor:
        """Turn each utterance of (time, batch, ...) round in time. Its padding stays at the end."""
        if self.frames is None:
            return x.flip(0)
        time = torch.arange(len(x), device=x.device)[:, None]
        source = torch.where(time < self.frames, self.frames - 1 - time, time)
        return x[source, torch.arange(x.shape[1], device=x.device)]
