"""`qgars fleet report`: the nodes' trials, added up for each pool and for the fleet."""
