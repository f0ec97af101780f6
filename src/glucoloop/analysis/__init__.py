"""Glycaemic metrics and paired comparisons."""
