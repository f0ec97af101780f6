"""How well each part of the cleaning does, beside a baseline: cleaning_accuracy.py DATA...

Gaps are cut out of DATA, any real records, and their lows are counted. Spikes and smoothing are
scored on simulations.
"""

import sys

import numpy as np
import pandas as pd
from markdown_table import print_table

import glucoloop
from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.data.cleaning import gaps
from glucoloop.data.cleaning.lows import low_counts
from glucoloop.data.cleaning.series import bridged
from glucoloop.scenarios.presets import preset
from glucoloop.trials.loop import simulate

GAP_STEPS = (3, 12, 25)
TUNED_ON = ("azt1d-2", "azt1d-6", "azt1d-10")


def rmse(errors: object) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def simulated(sensor: str, seed: int, days: int = 14) -> pd.DataFrame:
    scenario = preset("montaser-abnormal", sensor=sensor)
    return simulate(BasalBolus, scenario, "adults", days=days, seed=seed)


def cut_gaps(cgm_mgdl: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """A mask of gaps 12 hours apart on average, each with a reading at both ends."""
    starts = np.arange(288, len(cgm_mgdl) - 288, 144)
    starts += random.integers(60, size=len(starts))
    is_cut = np.zeros(len(cgm_mgdl), dtype=bool)
    for start in starts:
        is_cut[start : start + length] = np.isfinite(cgm_mgdl[start - 1 : start + length + 1]).all()
    return is_cut


def gap_errors(people: list[pd.DataFrame], length: int, seed: int) -> dict[str, float]:
    random, errors = np.random.default_rng(seed), []
    for person in people:
        truth_mgdl = person["cgm_mgdl"].to_numpy()
        is_cut = cut_gaps(truth_mgdl, length, random)
        holed = person.assign(cgm_mgdl=np.where(is_cut, np.nan, truth_mgdl))
        holed_mgdl = holed["cgm_mgdl"].to_numpy()
        inputs = holed.reindex(columns=["basal_u", "bolus_u", "carbs_g", "energy_kcal"]).fillna(0)
        basal_u, bolus_u, *others = inputs.to_numpy().T
        estimates = {
            "Straight line": bridged(holed_mgdl, length),
            "PPCA": glucoloop.clean(holed, parts=["gaps"])["cgm_mgdl"],
            "PPCA on CGM alone": gaps.fill_gaps(holed_mgdl),
            "PPCA as printed": gaps.fill_gaps(
                holed_mgdl, [basal_u + bolus_u, *others], lags=gaps.PAPER_LAGS, is_weighted=False
            ),
            "Last value": holed["cgm_mgdl"].ffill(),
            "Causal PPCA": glucoloop.clean(holed, parts=["gaps"], causal=True)["cgm_mgdl"],
        }
        table = pd.DataFrame({name: np.asarray(each) for name, each in estimates.items()})
        errors.append(table.sub(truth_mgdl, axis="index")[is_cut])
    pooled = pd.concat(errors)
    return {name: rmse(pooled[name]) for name in pooled}


def spike_scores(record: pd.DataFrame, seed: int) -> pd.DataFrame:
    """One reading in 200 is moved up or down by 30 to 100 mg/dL, within the sensor's range."""
    random, cgm_mgdl = np.random.default_rng(seed), record["cgm_mgdl"].to_numpy()
    size_mgdl = random.uniform(30, 100, len(record)) * random.choice([-1, 1], len(record))
    is_spike = (random.random(len(record)) < 0.005) & (np.abs(cgm_mgdl + size_mgdl - 220) <= 180)
    spiked = record.assign(cgm_mgdl=cgm_mgdl + is_spike * size_mgdl)
    by_patient = spiked.groupby("patient")["cgm_mgdl"]
    scores = (spiked["cgm_mgdl"] - by_patient.transform("mean")) / by_patient.transform("std")
    flags = {"a limit of 2.72 SD": scores.abs() > 2.72} | {
        name: glucoloop.clean(spiked, parts=["outliers"], causal=causal)["cgm_change"] == "rejected"
        for name, causal in (("the default form", False), ("the causal form", True))
    }
    return pd.DataFrame(
        {
            name: {"precision": is_spike[is_flagged].mean(), "recall": is_flagged[is_spike].mean()}
            for name, is_flagged in flags.items()
        }
    ).T


def smoothing_errors(record: pd.DataFrame) -> dict[str, float]:
    by_patient = record.groupby("patient")["cgm_mgdl"]
    estimates = {
        "raw": record["cgm_mgdl"],
        "for a mean of 3": by_patient.transform(lambda e: e.rolling(3, 1, center=True).mean()),
        "smoothed": glucoloop.clean(record, parts=["smoothing"])["cgm_mgdl"],
        "smoothed causally": glucoloop.clean(record, parts=["smoothing"], causal=True)["cgm_mgdl"],
    }
    return {name: rmse(each - record["true_glucose_mgdl"]) for name, each in estimates.items()}


def print_gaps(real: pd.DataFrame, seed: int) -> None:
    real = real[(real["cgm_interval_min"] == 5) & ~real["patient"].isin(TUNED_ON)]
    people = [rows for _, rows in real.groupby("patient")]
    found = {length: gap_errors(people, length, seed) for length in GAP_STEPS}
    rows = ([length, *(f"{e:.1f}" for e in each.values())] for length, each in found.items())
    print_table(["Readings missing", *found[GAP_STEPS[0]]], rows, labels=0)


def print_simulated(seed: int) -> None:
    record = simulated("dexcom-g6", seed)
    scores = spike_scores(record, seed)
    spikes = (f"{e.precision:.2f} and {e.recall:.2f} for {e.Index}" for e in scores.itertuples())
    print(f"- Precision and recall for spikes: {'; '.join(spikes)}.")
    errors = (f"{error:.2f} {name}" for name, error in smoothing_errors(record).items())
    print(f"- RMSE against true glucose: {', '.join(errors)}.")


def print_lows(real: pd.DataFrame) -> None:
    (measured, smoothed), (_, causally) = (
        low_counts(glucoloop.clean(real, parts=["smoothing"], causal=causal))[54]
        for causal in (False, True)
    )
    print(f"- Real readings under 54 mg/dL: {measured} raw,", end=" ")
    print(f"{smoothed} smoothed, {causally} smoothed causally.")


def main(paths: list[str], seed: int = 1) -> None:
    real = pd.concat(map(glucoloop.read, paths), ignore_index=True)
    print_gaps(real, seed)
    print_simulated(seed)
    print_lows(real)


if __name__ == "__main__":
    main(sys.argv[1:])
