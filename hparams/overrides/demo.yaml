# A recipe without `--data_folder`.
preset: ours
number_of_epochs: 3
batch_size: 4
segment_seconds: 2.0
