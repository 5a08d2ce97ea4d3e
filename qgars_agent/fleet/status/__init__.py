"""`qgars fleet status`: a `survey` of the agents, and the `findings` in it."""
