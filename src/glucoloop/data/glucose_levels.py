"""The levels of glucose that have a meaning."""

# The international consensus (Battelino 2023). A value on a border counts as the milder range.
VERY_LOW_MGDL = 54.0
LOW_MGDL = 70.0
TIGHT_HIGH_MGDL = 140.0
HIGH_MGDL = 180.0
VERY_HIGH_MGDL = 250.0

SENSOR_RANGE_MGDL = (40.0, 400.0)  # of most CGMs

MGDL_PER_MMOL = 18.016
# The consensus rounds its borders in mmol/L, and these three convert to a little above their own.
HIGH_BORDERS_MMOL = {TIGHT_HIGH_MGDL: 7.8, HIGH_MGDL: 10.0, VERY_HIGH_MGDL: 13.9}

# The ends of Kovatchev's risk scale. Beyond them the simulator is no model of a living person.
LIFE_THREATENING_LOW_MGDL = 20.0
LIFE_THREATENING_HIGH_MGDL = 600.0
