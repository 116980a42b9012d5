train_mixtures: 24
valid_mixtures: 4
test_mixtures: 1
