train_mixtures: 24
valid_mixtures: 4
test_mixtures: 1
number_of_epochs: 10  # TaEr starts from random weights here
