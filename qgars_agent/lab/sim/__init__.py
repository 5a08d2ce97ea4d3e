"""The paper's discrete-event platform, driven by the daemon's policy and solver."""
