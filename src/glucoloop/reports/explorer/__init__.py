"""The part of a trial's report in which a reader looks through its traces."""
