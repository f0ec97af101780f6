"""The recommended forecaster: a linear model, small networks and trees, blended.

It reads the last 8 hours of whatever the training data had. An unknown amount counts as its
training mean, so a wearable may drop out. Basal is read only once it is an hour old, because some
exports give each row its clock hour's total. Each feature is held within its range in training. For
30 minutes after the last reading it gives what remains of that reading's forecast, which also
serves a 15-minute sensor.

The full form learns the change from the last reading at eleven horizons, joined by straight lines:

- The latest year of the record is cut into five blocks of time. Each of five members is fitted
  without one block and the 4 hours on either side of it. The forecast averages the members.
- A member is a ridge regression, a network of two layers of 64 units, and 16 extremely randomised
  trees that also see the regression's output. At each horizon the three are blended by the weights
  that did best on the blocks left out.
- A regression on the errors in those blocks predicts the size of the error. The interval is the 5th
  to the 95th percentile of the errors, in units of that size.
- In use, it keeps each horizon's errors of the last 7 days. If the interval held under 90% of those
  readings, it is widened by the factor that would have held 90%, up to 4; with under two days of
  errors, only in proportion. It is never narrowed, since errors on the training days are too small.
  This starts afresh with each record or stream, and a model saved by release 0.1.0 skips it.

The light form steps a whole batch in one compiled call:

- It keeps 4 hours of CGM. Carbs, boluses, treatments, announced exercise, heart rate and steps pass
  through chains of lags. It reads the clock, the weekend and the time since each kind of meal, but
  not the basal rate.
- The forecast, at 16 horizons, is the mean of three networks of 32 hidden units, each fitted
  without a third of the time. A fourth learns the 5th and the 95th percentile of their errors in
  the time left out. Rows with a meal or exercise count five times.
- In use, an end of the interval moves out whenever a reading passes it, and slowly back otherwise,
  so that 5% pass it.
- For 30 minutes without a reading its own forecast stands in, so a meal that is announced in a gap
  still counts.
- Weights are kept as single bytes, so that the models of a batch stay in the processor's cache.
"""
