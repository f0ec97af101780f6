"""The neural forecasters of Bhimireddy 2020. TensorFlow is imported only when one is used.

The last 15% of the training record validates, after a gap as long as a window and its horizon.
Scaling is fitted on the rest, and the weights kept are those of the lowest validation loss.
TensorFlow runs on one thread unless `TF_NUM_INTRAOP_THREADS` is set. For 30 minutes after the last
reading, a network gives what remains of that reading's forecast, with its last value held.

Our departures from the paper:

- Its first four networks go from one sample to one value. Ours read the same window, and give the
  same twelve steps, as the sequence-to-sequence ones.
- The target is the change from the last reading, and inputs are standardised, not min-max scaled.
- It fills gaps with zeros. We bridge CGM gaps within the window and mark them in a channel, give
  other unknown inputs their training mean, and leave missing targets out of the loss. Only the
  blanks of a 10- or 15-minute sensor are interpolated as targets, and never for scoring.
- We add the CGM's differences, the clock, and fading 4-hour sums of carbs and boluses. Basal is
  read once it is an hour old. Finger-sticks, skin temperature and skin conductance are not used.
- The validation split, early stopping, gradient clipping and the default schedule are ours. So are
  the TCN's size and the filters' width in `seq2seq-cnn-lstm`, which the paper does not give.
- The ranking of inputs explains the next 30 minutes' change, and includes the CGM. Pre-training on
  simulated people is ours.
"""
