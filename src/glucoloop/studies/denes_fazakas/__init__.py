"""Dénes-Fazakas 2024: detecting exercise."""

from glucoloop.detectors.denes_fazakas import Design
from glucoloop.studies.denes_fazakas.experiment import (
    FULL,
    QUICK,
    Setting,
    reproduce_denes_fazakas,
    sweep,
)

__all__ = ["FULL", "QUICK", "Design", "Setting", "reproduce_denes_fazakas", "sweep"]
