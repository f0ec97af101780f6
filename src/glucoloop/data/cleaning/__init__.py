"""Askari 2022's cleaning (sections 3.1 and 3.2), and a causal form of it for use in the loop."""

from glucoloop.data.cleaning.causal import CausalCleaner
from glucoloop.data.cleaning.pipeline import clean

__all__ = ["CausalCleaner", "clean"]
