"""Askari 2022: detecting meals and exercise."""

from glucoloop.studies.askari.experiment import FULL, QUICK, Setting, reproduce_askari

__all__ = ["FULL", "QUICK", "Setting", "reproduce_askari"]
