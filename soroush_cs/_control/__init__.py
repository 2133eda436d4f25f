"""Steers a live cluster."""
