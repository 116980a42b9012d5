# `--preset ours` for taer.yaml: our inputs, orders, loss and optimiser. It learns more from each hour.
polar_input: True
mask_orders: True
phase_input: True
muon: True
lr: 0.002
schedule: decay
batch_size: 4
segment_seconds: 2.0
max_grad_norm: 1.0
cut_share: 0.125
