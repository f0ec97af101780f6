"""Virtual patients: the published ones, sampled ones, and a user's own."""

from glucoloop.sim.patients.patient import GROUPS, Patient, published_patients
from glucoloop.sim.patients.sampling import samples_like
from glucoloop.sim.patients.selection import anchored, portable_selection, select_patients

__all__ = [
    "GROUPS",
    "Patient",
    "anchored",
    "portable_selection",
    "published_patients",
    "samples_like",
    "select_patients",
]
