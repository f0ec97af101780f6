"""Contract checks that every built-in plug-in passes, and that you can run on your own."""

from glucoloop.testing.controllers import check_controller

__all__ = ["check_controller"]
