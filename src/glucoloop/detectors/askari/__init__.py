"""Askari 2022: features, their selection, and four recurrent networks.

Our departures and choices:

- Cleaning is the causal form, which reads no labels. Folds are blocks of time, 2 hours apart.
- Basal and bolus insulin are candidates beside the features of Table 3. The Gaussian similarity is
  between standardised windows. The usual daily insulin is the median.
- In Table 4, F01 and EGP0 are taken per kg, renal clearance gets the factor V_G, and production
  stops at zero.
- The filter has 100 particles, with our own noise levels and bounds. When their effective number
  falls below half, each draws its ancestor by a Metropolis-Hastings chain, which is longer the more
  uneven the weights are.
- The forest that selects features is trained and judged on equal numbers of each class (up to 200
  rows, or 2,000 in the full setting), since plain accuracy rewards "neither". The feature with the
  lowest p-value is always kept.
- Layers have 32 units, dropout is 0.2 and L1 is 0.0001. The 1D convolutions run along time, and the
  LSTM reads the six pooled steps. The unweighted loss on a fold's block chooses the checkpoint, and
  scores are from the last 12.5% of the record.
- Class weights make a network call events far too often, so we also correct its priors on the
  validation rows. The detectors use the correction, and the report gives both.
"""
