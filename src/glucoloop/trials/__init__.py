"""The closed loop, trial files and the results folder."""
