"""Bhimireddy 2020: neural forecasters."""
