"""The light form of `default`, which is quick enough for a closed loop."""
