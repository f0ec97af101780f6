"""Askari 2022's cleaning (sections 3.1 and 3.2), and a causal form of it for use in the loop.

The default form, by part:

- `insulin`: basal gaps of up to 2 hours take the rate before them, and longer ones that of the day
  before. Unknown boluses, carbs and exercise take the median, in practice 0.
- `outliers`: Algorithm 1 rejects a reading outside 0 to 400 mg/dL, one over 18 from a finger-stick,
  a rise of over 30 without carbs in the last 45 minutes, and a fall of over 30 with neither bolus
  nor exercise in the last 30. We read its "ΔCGM < 30" as "< -30". For a slower sensor the limit is
  30 for every 5 minutes. Spikes are rejected first, so that they are filled too.
- `gaps`: up to 25 rows are filled by probabilistic PCA (PPCA) on lagged CGM, insulin, carbs, energy
  and exercise. It has 49 lags, not the paper's 25, so that a window sees both ends of the longest
  gap. The rank is 32, signals other than CGM are scaled to an SD of 1, and diagonal averaging
  weights each window by the inverse square of its variance. EM is parameter-expanded and runs on at
  most 8,000 windows; with under 200, gaps stay. Estimates are kept within 40 to 400 mg/dL.
- `smoothing`: Algorithm 2 keeps the singular values of the Hankel matrix that make up 95% of their
  sum, and at least one. It runs on overlapping blocks of an hour, so its cost is linear.

A signal that is unknown throughout stays unknown. Finger-sticks are never imputed, or Algorithm 1
would reject nearly every reading.

The causal form:

- `insulin`: basal is held for 2 hours, then taken from the day before. Unknown boluses are 0.
- `outliers`: it rejects a reading outside 0 to 400, and a jump of over 30 unless the step before
  was a jump too or moved over 15 the same way.
- `gaps`: the first 25 rows of any gap, by PPCA on the last 3 hours of CGM, fitted on the past week,
  daily at first and then weekly. On the first day the last reading is held. A stream does not know
  the sensor's period, so a 15-minute sensor's empty rows are filled too, and `cgm_interval_min`
  becomes 5.
- `smoothing`: Algorithm 2 on the last 4 values, of which the last is used.
"""

from glucoloop.data.cleaning.causal import CausalCleaner
from glucoloop.data.cleaning.pipeline import clean

__all__ = ["CausalCleaner", "clean"]
