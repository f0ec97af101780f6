"""Plots and HTML pages, drawn from tables alone."""
