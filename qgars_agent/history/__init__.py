"""What each pod used, waited and was given over the last day, kept for `qgars fleet why`."""
