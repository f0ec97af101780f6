"""Glycaemic metrics and paired comparisons."""

from glucoloop.analysis.glycaemia import metrics
from glucoloop.analysis.paired import paired_differences

__all__ = ["metrics", "paired_differences"]
