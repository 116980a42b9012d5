train_mixtures: 24
valid_mixtures: 4
clip_seconds: 4.0
