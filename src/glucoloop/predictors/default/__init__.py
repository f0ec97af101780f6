"""The recommended forecaster: a linear model, small networks and trees, blended."""
