"""Askari 2022: features, their selection, and four recurrent networks."""
