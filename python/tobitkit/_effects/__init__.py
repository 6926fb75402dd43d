"""Predictions, residuals and marginal effects."""
