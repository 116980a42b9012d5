"""Training as a model is used: its state is carried from one segment of a scene to the next."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from taer_brain.data import lanes
from taer_brain.errors import InputError
from taer_brain.framing import FRAMES_PER_SECOND, RATE
from taer_brain.models.plain import WaveformModel
from taer_brain.models.state import State
from taer_brain.models.taylor import Series
from taer_brain.simulation.augment import log_uniform
from taer_brain.simulation.draws import generator
from taer_brain.training.losses import TopBandLoss
from taer_brain.training.signals import obey_parent_only

if TYPE_CHECKING:
    from taer_brain.training.brain import TaErBrain

SILENCE_HOPS = (20, 600)
STEPS_PER_SILENCE = 4


class CallLoader:
    """A loader whose lanes play on from one epoch into the next, with the model's state in each lane."""

    def __init__(self, brain: "TaErBrain", stream: lanes.SceneStream, batch_size: int, num_workers: int) -> None:
        self.brain, self.stream, self.batch_size, self.num_workers = brain, stream, batch_size, num_workers
        self.hop = stream.mixer.hop
        self.state, self._after_silence = State(), State()
        self._playing: Iterator[lanes.Segments] | None = None

    def __len__(self) -> int:
        return self.stream.steps_per_epoch

    def __iter__(self) -> Iterator[lanes.Segments]:
        brain = self.brain
        if self._playing is None:
            place = (brain.hparams.seed, brain.optimizer_step, brain.rank, brain.world)
            workers: dict[str, Any] = {"num_workers": self.num_workers, "worker_init_fn": obey_parent_only}
            source = lanes.scenes(self.stream, *place, batch_size=self.batch_size, **workers)
            self._playing = lanes.play(source, self.batch_size)
        return islice(self._playing, max(0, len(self) - brain.step))

    def carry_state(self, batch: lanes.Segments) -> None:
        """Give each lane the state that its segment starts from."""
        # What runs backward in time gets the state of the wrong neighbour. Always cold, it would drift in long files.
        self.state.carry(batch.goes_on)
        if len(batch.unmuted):
            self.state.put(batch.unmuted, self._state_after_silence(), len(batch.goes_on))
        if len(batch.waited):
            self.state.put(batch.waited, self._state_after(batch.leads), len(batch.goes_on))

    def run(self, batch: lanes.Segments, state: State, orders: int | Tensor | None) -> Series:
        hops = self._hops(batch.noisy_sig.data)
        return self.brain.run_model(lambda: self.brain.model.run(hops, state, orders).caught_up())

    def answered(self, batch: lanes.Segments) -> lanes.Segments:
        """The output is late, so that of a segment's last hops comes with the next segment."""
        late = (1 + self.brain.model.lag(self.brain.model.highest_order)) * self.hop
        noisy, clean = (signal._replace(data=signal.data[:, :-late]) for signal in batch[:2])
        return batch._replace(noisy_sig=noisy, clean_sig=clean)

    def _hops(self, signals: Tensor) -> Tensor:
        return signals.reshape(len(signals), -1, 1, self.hop).transpose(0, 1)

    @torch.no_grad()
    def _state_after(self, signals: Tensor) -> State:
        """No loss sees these signals, so a model does not learn from them that streams open with noise."""
        state = State()
        self.brain.model.run(self._hops(signals), state, self.brain.model.highest_order)
        return state

    def _state_after_silence(self) -> State:
        """A scene that starts from this follows a mute, whose seconds then cost no training time."""
        brain = self.brain
        if not self._after_silence or brain.step % STEPS_PER_SILENCE == 0:
            rng = generator(brain.hparams.seed, "silence", brain.optimizer_step, brain.rank)
            count = int(log_uniform(rng, *SILENCE_HOPS))
            self._after_silence = self._state_after(torch.zeros(1, count * self.hop, device=brain.device))
        return self._after_silence


def set_up(brain: "TaErBrain", stream: lanes.SceneStream) -> None:
    """At 16 kHz calls train the model below 8 kHz. At 48 kHz they train the gains above, and the rest is frozen."""
    hparams, brain.rate = brain.hparams, stream.mixer.hop * FRAMES_PER_SECOND
    if hparams.augmenter is not None or hparams.pair_augmenter is not None:
        raise InputError("an augmenter would treat each segment of a call in its own way; leave it out")
    if isinstance(brain.model, WaveformModel):
        raise InputError("a plain module keeps no state to carry; train it without --calls")
    if brain.rate == RATE:
        return
    if brain.model.top_band is None:
        raise InputError(f"at {brain.rate} Hz only a full-band model trains; pass --full_band True")
    if {*hparams.valid_metrics, hparams.best_metric} - {"loss", "si_snr"}:
        raise InputError(f"at {brain.rate} Hz the only validation metric is si_snr; leave the others out")
    if hparams.train_only not in (None, ["top_band"]):
        raise InputError(f"at {brain.rate} Hz only the top band trains; leave out --train_only")
    brain.train_only(["top_band"])
    hparams.loss = TopBandLoss()
