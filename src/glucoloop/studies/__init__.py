"""The papers' experiments and data sets."""

from glucoloop.studies.bhimireddy import reproduce_bhimireddy
from glucoloop.studies.montaser import reproduce_montaser
from glucoloop.studies.montaser_data import montaser_datasets, write_montaser_datasets

__all__ = [
    "montaser_datasets",
    "reproduce_bhimireddy",
    "reproduce_montaser",
    "write_montaser_datasets",
]
