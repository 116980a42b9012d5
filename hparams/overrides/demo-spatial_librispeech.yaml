train_mixtures: 24
valid_mixtures: 4
test_mixtures: 3
train_rooms: 4
valid_rooms: 1
rt60_range: [0.1, 0.4]
number_of_epochs: 10  # TaEr starts from random weights here
