"""Simulated quantum annealing over permutations, compiled by numba."""
