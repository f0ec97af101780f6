"""Patients, physiology, devices, the cohort simulator and the Gymnasium environments."""
