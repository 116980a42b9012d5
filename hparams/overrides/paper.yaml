# `--preset paper`: the paper's model and training, for taer.yaml and taerlite.yaml.
polar_input: False
mask_orders: False
phase_input: False
muon: False
lr: 0.0005
schedule: plateau
batch_size: 6
segment_seconds: 8.0
max_grad_norm: 5.0
cut_share: 0.0
