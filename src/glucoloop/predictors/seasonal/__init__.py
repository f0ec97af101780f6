"""Seasonal local models (Montaser 2021). Equation numbers are that paper's.

Where the paper leaves a choice open, these are ours.

- A meal is a row with carbs, or with a meal or snack as its `event`. Within 30 minutes of the last,
  it is the same meal.
- A night begins as reported, or else 6 hours after dinner. An unlabelled meal from 17:00 to 02:00
  is dinner, if no other follows in those 6 hours.
- A treatment is as reported. If the training record reports none, it is each reading below 70 mg/dL
  after 30 minutes without one. Nights or treatments with fewer than 4 periods or 200 samples in
  training get no model, and are passed over.
- Periods are cut off at 12 hours. One under 30 minutes, or with under half of its readings, is not
  trained on.
- The fuzziness m is 2. The Fukuyama-Sugeno index chooses the number of clusters, among those that
  leave every cluster 2√n of the n periods and at least 5. If none does, there is one cluster.
- Prototypes include the five readings before the event, so the 20-minute window is full from the
  event on. Where fewer than five periods are long enough to average, a prototype holds its last
  value. If the present period lasts longer than the prototypes, its readings are compared with that
  last value.
- η is set for each patient and partition so that 5% of training samples have a normality below 0.2.
  Eq. 13 is used as printed, so the first readings after a gap look less normal.
- The order d comes from the augmented Dickey-Fuller test. D is 1 if a first fit has Φ above 0.98
  and Θ above -0.7. A stepwise search by BIC then covers p 1-4, q 0-4, P 1-2 and Q 0-2. A model
  within 10 of the best BIC is preferred if its residuals pass the Ljung-Box test and the best one's
  do not.
- The fit maximises the Gaussian likelihood, by one Kalman filter across seasons and one within
  each. Blanks and the readings before an event add no term to it, and later seasons see a blank as
  its prediction. The intercept is the mean. Coefficients are searched as partial autocorrelations,
  so every model is stable and invertible.
- Coefficients are fitted with seeded noise of 0.1 mg/dL added. In real time, a reading over 3.5 SD
  from its prediction is partly put down to the sensor. Without these two, a model of the smooth
  Johnson sensor turns mere rounding into wild forecasts.
- Each input passes through two equal lags, of 60 (carbs), 120 (insulin) or 45 (steps) minutes, and
  enters as a regressor. A forecast assumes the last basal rate and no other input.

`foresee_next` and `intervals` look up tables that are learned from the forecasts on the training
days, by partition, time of day, and whether the period is under 2 hours old. For each horizon, one
table holds the chance that another meal or night has begun by then, and the usual glucose if so;
the forecast mixes that with the local models'. A meal that is later than any in training is no
longer foreseen. The other table holds the distance from the forecast to each end of the interval.
In use, those ends adapt as in the light form of `default`.
"""
