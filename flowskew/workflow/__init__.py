"""The steps in order, for one sample and for many."""
