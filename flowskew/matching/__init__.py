"""From the gatings of many samples to metapopulations, and to what differs between groups."""
