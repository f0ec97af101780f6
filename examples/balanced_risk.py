"""An objective for a search over several scenarios and kinds of people."""

import numpy as np
import pandas as pd

RESCUE_PRICE = 0.2  # points of GRI for each daily gram
DEEP_LOW_PRICE = 10.0  # further points for each percent of time below 54 mg/dL


def balanced_risk(summary: pd.DataFrame) -> float:
    """A geometric mean, so that the hardest scenario does not decide alone."""
    risk = summary["gri"] + RESCUE_PRICE * summary["rescue_g_per_day"]
    risk += DEEP_LOW_PRICE * summary["below_54_pct"]
    kinds = [summary["patient"].str.split("#").str[0]]
    kinds += [summary["scenario"]] if "scenario" in summary else []
    return float(np.exp(np.log(risk.groupby(kinds).mean()).mean()))
