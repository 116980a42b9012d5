"""Training as a model is used: its state is carried from one segment of a scene to the next."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import speechbrain as sb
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
from taer_brain.training import batches
from taer_brain.training.brain import TaErBrain
from taer_brain.training.losses import TopBandLoss
from taer_brain.training.signals import obey_parent_only

SILENCE_HOPS = (20, 600)
STEPS_PER_SILENCE = 4


@dataclass
class _Epochs:
    """A loader whose lanes play on from one epoch into the next."""

    brain: "CallBrain"
    stream: lanes.SceneStream
    batch_size: int
    num_workers: int
    playing: Iterator[lanes.Segments] | None = None

    def __len__(self) -> int:
        return self.stream.steps_per_epoch

    def __iter__(self) -> Iterator[lanes.Segments]:
        brain = self.brain
        if self.playing is None:
            place = (brain.hparams.seed, brain.optimizer_step, brain.rank, brain.world)
            workers: dict[str, Any] = {"num_workers": self.num_workers, "worker_init_fn": obey_parent_only}
            source = lanes.scenes(self.stream, *place, batch_size=self.batch_size, **workers)
            self.playing = lanes.play(source, self.batch_size)
        return islice(self.playing, max(0, len(self) - brain.step))


class CallBrain(TaErBrain):
    """At 16 kHz this trains the model below 8 kHz. At 48 kHz it trains the gains above, and freezes the rest."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.rate = self.hparams.sample_rate
        self.hop = self.rate // FRAMES_PER_SECOND
        self.state, self._after_silence = State(), State()
        if self.hparams.augmenter is not None or self.hparams.pair_augmenter is not None:
            raise InputError("an augmenter would treat each segment of a call in its own way; leave it out")
        if isinstance(self.model, WaveformModel):
            raise InputError("a plain module keeps no state to carry; train it without --calls")
        if self.rate != RATE:
            if self.model.top_band is None:
                raise InputError(f"at {self.rate} Hz only a full-band model trains; pass --full_band True")
            if {*self.hparams.valid_metrics, self.hparams.best_metric} - {"loss", "si_snr"}:
                raise InputError(f"at {self.rate} Hz the only validation metric is si_snr; leave the others out")
            if self.hparams.train_only not in (None, ["top_band"]):
                raise InputError(f"at {self.rate} Hz only the top band trains; leave out --train_only")
            self.train_only(["top_band"])
            self.hparams.loss = TopBandLoss()

    def make_dataloader(self, dataset: Any, stage: sb.Stage, ckpt_prefix: Any = "dataloader-", **options: Any) -> Any:
        if isinstance(dataset, lanes.SceneStream):
            return _Epochs(self, dataset, options.get("batch_size", 1), options.get("num_workers", 0))
        return super().make_dataloader(dataset, stage, ckpt_prefix, **options)

    def compute_forward(self, batch: Any, stage: sb.Stage) -> Series:
        batch = batch.to(self.device)
        if stage != sb.Stage.TRAIN:
            noisy, _, lengths = batches.signals(batch)
            return self.model.analyse(noisy, lengths, rate=self.rate)
        self.carry_state(batch)
        return self.run_lanes(batch, self.state, self.draw_orders(len(batch.goes_on)))

    def carry_state(self, batch: lanes.Segments) -> None:
        """Give each lane the state that its segment starts from."""
        # What runs backward in time gets the state of the wrong neighbour. Always cold, it would drift in long files.
        self.state.carry(batch.goes_on)
        if len(batch.unmuted):
            self.state.put(batch.unmuted, self._state_after_silence(), len(batch.goes_on))
        if len(batch.waited):
            self.state.put(batch.waited, self._state_after(batch.leads), len(batch.goes_on))

    def run_lanes(self, batch: lanes.Segments, state: State, orders: Tensor | None) -> Series:
        return self.run_model(lambda: self.model.run(self._hops(batch.noisy_sig.data), state, orders))

    def _hops(self, signals: Tensor) -> Tensor:
        return signals.reshape(len(signals), -1, 1, self.hop).transpose(0, 1)

    @torch.no_grad()
    def _state_after(self, signals: Tensor) -> State:
        """No loss sees these signals, so a model does not learn from them that streams open with noise."""
        state = State()
        self.model.run(self._hops(signals), state, None)
        return state

    def _state_after_silence(self) -> State:
        """A scene that starts from this follows a mute, whose seconds then cost no training time."""
        if not self._after_silence or self.step % STEPS_PER_SILENCE == 0:
            rng = generator(self.hparams.seed, "silence", self.optimizer_step, self.rank)
            count = int(log_uniform(rng, *SILENCE_HOPS))
            self._after_silence = self._state_after(torch.zeros(1, count * self.hop, device=self.device))
        return self._after_silence

    def compute_objectives(self, predictions: Series, batch: Any, stage: sb.Stage) -> Tensor:
        if stage == sb.Stage.TRAIN:
            # The output is one hop late, so that of a segment's last hop comes with the next segment.
            hop = predictions.hops.shape[2]
            noisy, clean = (signal._replace(data=signal.data[:, :-hop]) for signal in batch[:2])
            batch = batch._replace(noisy_sig=noisy, clean_sig=clean)
        return super().compute_objectives(predictions, batch, stage)
