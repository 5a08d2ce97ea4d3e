"""The annealer beside a sort, classical annealing and outside samplers."""
