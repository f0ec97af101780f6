"""Seasonal local models (Montaser 2021). Equation numbers are that paper's."""
