"""TaEr, the paper's large model."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from taer_brain.errors import InputError
from taer_brain.framing import BINS
from taer_brain.models.attention import AttentionZeroOrder
from taer_brain.models.dense import DenseSurrogate, FilterSurrogate, MaskSurrogate, Projected, first_term, output_maps
from taer_brain.models.layers import Chain, Recurrent
from taer_brain.models.state import State
from taer_brain.models.taylor import Start, TaylorNet, check_settings
from taer_brain.models.tcn import temporal_stack
from taer_brain.models.top_band import TopBand
from taer_brain.models.unet import CODE_WIDTH, LOCAL_MAPS, Decoder, Encoder, Style

MASK_SCALE = 0.04  # below TaErLite's, since residual paths give larger outputs than its GRUs


class UNetZeroOrder(nn.Module):
    """Encoder, temporal modules and decoder give the gain. R is the encoder's output, or a second encoder's.

    With `local`, the decoder's local maps follow it in R.
    """

    def __init__(self, channels: int, maps: int, style: Style, separate_encoder: bool, local: bool) -> None:
        super().__init__()
        self.maps, self.local = maps, local
        self.encoder = Encoder(channels, style)
        self.bottleneck = temporal_stack(style)
        self.decoder = Decoder(maps, LOCAL_MAPS * local, style)
        self.second_encoder = Encoder(channels, style) if separate_encoder else None

    def forward(self, spectrum: Tensor, state: State) -> Start:
        code, skips = self.encoder(spectrum, state)
        maps = self.decoder(self.bottleneck(code, state), skips, state)
        features = code if self.second_encoder is None else self.second_encoder(spectrum, state)[0]
        if self.local:
            maps, local = maps.split([self.maps, LOCAL_MAPS], 2)
            features = torch.cat([features, local.reshape(-1, code.shape[1], LOCAL_MAPS * BINS)], -1)
        return Start(first_term(maps, spectrum), features)


class TaEr(TaylorNet):
    """The defaults are the paper's. The keywords give the rows of its ablation, and some forms of ours.

    Those are `filter_and_sum`, `polar_input` (see `polar_maps`), `mask_orders` (see `MaskSurrogate`) and `phase_input`
    (see `changes` and `FilterSurrogate`). With `centred`, half of a non-causal model's UNet blocks look ahead.
    `full_band` adds the gains above 8 kHz.
    `zero_order` replaces the zero-order module, and `surrogate` makes one module per order; see `TaylorNet`.
    """

    overlap_seconds = 0.5  # more gains nothing that can be measured

    def __init__(
        self,
        order: int = 3,
        channels: int = 1,
        causal: bool = True,
        *,
        backbone: str = "unet",
        separate_encoder: bool = False,
        unet_blocks: bool = True,
        activation: str = "prelu",
        filter_and_sum: bool = False,
        polar_input: bool = False,
        mask_orders: bool = False,
        phase_input: bool = False,
        centred: bool = False,
        full_band: bool = False,
        zero_order: nn.Module | None = None,
        surrogate: Callable[[], nn.Module] | None = None,
    ) -> None:
        switches = {"separate_encoder": separate_encoder, "unet_blocks": unet_blocks, "filter_and_sum": filter_and_sum}
        switches |= {"polar_input": polar_input, "mask_orders": mask_orders, "phase_input": phase_input}
        check_settings(order, channels, causal=causal, centred=centred, full_band=full_band, **switches)
        if backbone not in ("unet", "transformer", "conformer"):
            raise InputError(f"backbone must be unet, transformer or conformer, not {backbone!r}")
        if activation not in ("prelu", "elu"):
            raise InputError(f"activation must be prelu or elu, not {activation!r}")
        if backbone != "unet" and (separate_encoder or not unet_blocks):
            raise InputError("separate_encoder and unet_blocks apply to the unet backbone only; leave them out")
        # Only the UNet has local maps, and custom modules expect an R without them.
        filters = phase_input and mask_orders and backbone == "unet" and zero_order is None and surrogate is None
        style = Style(causal, activation, unet_blocks, polar_input, phase_input, centred)
        maps = output_maps(channels, filter_and_sum)
        if zero_order is None and backbone == "unet":
            zero_order = UNetZeroOrder(channels, maps, style, separate_encoder, filters)
        elif zero_order is None:
            zero_order = AttentionZeroOrder(channels, maps, style, backbone == "conformer")

        def own_surrogate() -> nn.Module:
            lstm = Projected(Recurrent(nn.LSTM, CODE_WIDTH, CODE_WIDTH, causal), residual=True)
            body = Chain([temporal_stack(style), lstm])
            if filters:
                return FilterSurrogate(body, MASK_SCALE, causal)
            return MaskSurrogate(body, MASK_SCALE) if mask_orders else DenseSurrogate(body)

        surrogates = [(surrogate or own_surrogate)() for _ in range(order)]
        super().__init__(zero_order, surrogates, channels, causal, top_band=TopBand() if full_band else None)
