"""The decision itself: no I/O, with time and randomness passed in."""
