"""Time and memory of `glucoloop dataset` for sampled patients, and at ten times the days."""

import argparse
import tempfile
from pathlib import Path

from peer import measure_command, simglucose_patient_days_per_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--patients", type=int, default=1000, help="for 90 days")
    parser.add_argument("--long-patients", type=int, default=1000, help="for 900 days")
    arguments = parser.parse_args()

    peer = simglucose_patient_days_per_s()
    print("| Patients | Days | Seconds | Times simglucose | Memory, MB | File, MB |")
    print("|--:" * 6 + "|")
    for patients, days in ((arguments.patients, 90), (arguments.long_patients, 900)):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "data.parquet")
            options = ("--sample", patients, "--days", days, "--workers", arguments.workers)
            cost = measure_command("dataset", "free-living", *options, "--out", out)
            ratio = patients * days / cost.seconds / peer
            figures = (patients, days, cost.seconds, ratio, cost.peak_mb, out.stat().st_size / 1e6)
        print("|", " | ".join(f"{each:,.0f}" for each in figures), "|", flush=True)


if __name__ == "__main__":
    main()
