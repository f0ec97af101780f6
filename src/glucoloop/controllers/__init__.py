"""Insulin dosing algorithms."""
