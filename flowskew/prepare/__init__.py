"""From a sample to the events that are modelled."""
