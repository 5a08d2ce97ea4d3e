"""Metrics, status, health and logs."""
