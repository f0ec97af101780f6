"""How well each part of the cleaning does its job, beside a trivial baseline.

Usage: python benchmarks/cleaning_accuracy.py [--lows] [DATA...]

Gaps are cut out of DATA, any real records. Spikes and smoothing are scored on simulations.
With --lows it only counts the lows of DATA that smoothing erases.
"""

import argparse

import numpy as np
import pandas as pd

import glucoloop
from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.data.cleaning import gaps
from glucoloop.data.cleaning.lows import low_counts
from glucoloop.data.cleaning.series import bridged
from glucoloop.scenarios.presets import preset
from glucoloop.trials.loop import simulate

GAP_STEPS = (1, 3, 6, 12, 18, 25)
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
            "linear": bridged(holed_mgdl, length),
            "PPCA": glucoloop.clean(holed, parts=["gaps"])["cgm_mgdl"],
            "CGM alone": gaps.fill_gaps(holed_mgdl),
            "as printed": gaps.fill_gaps(
                holed_mgdl, [basal_u + bolus_u, *others], lags=gaps.PAPER_LAGS, is_weighted=False
            ),
            "last value": holed["cgm_mgdl"].ffill(),
            "causal PPCA": glucoloop.clean(holed, parts=["gaps"], causal=True)["cgm_mgdl"],
        }
        table = pd.DataFrame({name: np.asarray(each) for name, each in estimates.items()})
        errors.append(table.sub(truth_mgdl, axis="index")[is_cut])
    pooled = pd.concat(errors)
    return {"gaps": len(pooled) // length} | {name: rmse(pooled[name]) for name in pooled}


def spike_scores(record: pd.DataFrame, seed: int) -> pd.DataFrame:
    """One reading in 200 is moved up or down by 30 to 100 mg/dL, within the sensor's range."""
    random, cgm_mgdl = np.random.default_rng(seed), record["cgm_mgdl"].to_numpy()
    size_mgdl = random.uniform(30, 100, len(record)) * random.choice([-1, 1], len(record))
    is_spike = (random.random(len(record)) < 0.005) & (np.abs(cgm_mgdl + size_mgdl - 220) <= 180)
    spiked = record.assign(cgm_mgdl=cgm_mgdl + is_spike * size_mgdl)
    by_patient = spiked.groupby("patient")["cgm_mgdl"]
    scores = (spiked["cgm_mgdl"] - by_patient.transform("mean")) / by_patient.transform("std")
    flags = {"beyond 2.72 SD": scores.abs() > 2.72} | {
        name: glucoloop.clean(spiked, parts=["outliers"], causal=causal)["cgm_change"] == "rejected"
        for name, causal in (("Algorithm 1", False), ("causal", True))
    }
    return pd.DataFrame(
        {
            name: {"precision": is_spike[is_flagged].mean(), "recall": is_flagged[is_spike].mean()}
            for name, is_flagged in flags.items()
        }
    ).T.assign(spikes=is_spike.sum())


def smoothing_errors(record: pd.DataFrame) -> dict[str, float]:
    by_patient = record.groupby("patient")["cgm_mgdl"]
    estimates = {
        "raw": record["cgm_mgdl"],
        "mean of 3": by_patient.transform(lambda each: each.rolling(3, 1, center=True).mean()),
        "Hankel": glucoloop.clean(record, parts=["smoothing"])["cgm_mgdl"],
        "trailing mean of 3": by_patient.transform(lambda each: each.rolling(3, 1).mean()),
        "causal Hankel": glucoloop.clean(record, parts=["smoothing"], causal=True)["cgm_mgdl"],
    }
    return {name: rmse(each - record["true_glucose_mgdl"]) for name, each in estimates.items()}


def count_lows(paths: list[str]) -> None:
    for path in paths:
        record = glucoloop.import_files(path).record
        for causal in (False, True):
            counts = low_counts(glucoloop.clean(record, parts=["smoothing"], causal=causal))
            for limit, (before, after) in counts.items():
                print(f"{path}, {causal=}: {before} readings under {limit:g} become {after}")


def main(paths: list[str], seed: int = 1) -> None:
    if paths:
        real = glucoloop.import_files(paths).record
        real = real[(real["cgm_interval_min"] == 5) & ~real["patient"].isin(TUNED_ON)]
        people = [rows for _, rows in real.groupby("patient")]
        table = pd.DataFrame({length: gap_errors(people, length, seed) for length in GAP_STEPS}).T
        print(f"RMSE in mg/dL by readings missing, {len(people)} people")
        print(table.round(1).to_string(), end="\n\n")
    records = {sensor: simulated(sensor, seed) for sensor in ("dexcom-g6", "johnson", "ideal")}
    print(f"Spikes\n{spike_scores(records['dexcom-g6'], seed).round(3)}\n")
    noise_mgdl = np.random.default_rng(seed).normal(0, 10, len(ideal := records.pop("ideal")))
    records["white noise, SD 10"] = ideal.assign(cgm_mgdl=ideal["cgm_mgdl"] + noise_mgdl)
    table = pd.DataFrame({name: smoothing_errors(each) for name, each in records.items()}).T
    print(f"RMSE in mg/dL against true glucose\n{table.round(2).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*")
    parser.add_argument("--lows", action="store_true")
    chosen = parser.parse_args()
    (count_lows if chosen.lows else main)(chosen.data)
