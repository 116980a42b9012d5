# The target is dry and leads the mixture, so its phase cannot be known. These are the weights that trained taer-dry.
snr_weight: 0.005
perceptual_weight: 0.22
envelope_weight: 4.0
complex_share: 0.1
level_weight: 0.03
