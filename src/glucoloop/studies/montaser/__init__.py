"""Montaser 2021: seasonal local models, and the normality index."""
