"""One node under load: real processes and cgroups, or a simulation of them."""
