format_version: 1
sample_rate: 16000
sample_rates:
- 16000
- 24000
- 32000
- 44100
- 48000
hop_seconds: 0.01
delay_seconds: 0.01
model: !new:taer_brain.models.TaEr
  order: 3
  channels: 1
  causal: false
  backbone: unet
  separate_encoder: false
  unet_blocks: true
  activation: prelu
  polar_input: true
  mask_orders: true
  phase_input: true
  centred: true
  filter_and_sum: false
  full_band: true
modules:
  enhance_model: !new:taer_brain.models.plain.WithSpectrum
    model: !ref '<model>'
    channels: 1
pretrainer: !new:speechbrain.utils.parameter_transfer.Pretrainer
  loadables:
    enhance_model: !ref '<model>'
