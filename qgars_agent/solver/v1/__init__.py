"""Generated from proto/qgars/solver/v1 by `make proto`."""
