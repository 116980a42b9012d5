"""What a corpus's `prepare` returns."""

from dataclasses import dataclass, field

from taer_brain.data.examples import Examples


@dataclass
class Corpus:
    """`train` and `valid` are None where only the test split was asked for. `test` is None where there is none."""

    train: Examples | None
    valid: Examples | None
    test: Examples | None
    notes: list[str] = field(default_factory=list)  # what a reader of the results must know about the data
