"""A package for each paper, with its experiment and its page."""

from glucoloop.studies.bhimireddy.experiment import reproduce_bhimireddy
from glucoloop.studies.clinical_trials.experiment import reproduce_clinical_trials
from glucoloop.studies.montaser.datasets import montaser_datasets, write_montaser_datasets
from glucoloop.studies.montaser.experiment import reproduce_montaser

__all__ = [
    "montaser_datasets",
    "reproduce_bhimireddy",
    "reproduce_clinical_trials",
    "reproduce_montaser",
    "write_montaser_datasets",
]
