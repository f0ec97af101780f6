"""The papers' experiments and data sets."""
