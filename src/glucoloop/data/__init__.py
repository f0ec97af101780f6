"""The record, the signals that plug-ins exchange, and files."""
