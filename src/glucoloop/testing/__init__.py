"""Contract checks that every built-in plug-in passes, and that you can run on your own."""

from glucoloop.testing.controllers import check_controller
from glucoloop.testing.models import check_detector, check_predictor

__all__ = ["check_controller", "check_detector", "check_predictor"]
