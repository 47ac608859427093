"""Predictions for a described well, before it is logged. See docs/earth-models.md."""
