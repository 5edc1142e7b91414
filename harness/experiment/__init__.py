"""Experiments from one file: flows and events on one clock, under gmanet and under its baselines."""
