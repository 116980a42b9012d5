# A demo that starts from shipped weights, which a minute of synthetic speech must not undo.
lr: 0.0002
