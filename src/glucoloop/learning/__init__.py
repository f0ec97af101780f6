"""What predictors and detectors share: records on a grid, windows, training and saved models."""
