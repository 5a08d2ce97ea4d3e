"""Benchmarks that need a checkout. They are in neither the wheel nor the image."""
