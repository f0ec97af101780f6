"""Time and memory of `glucoloop dataset`: dataset.py [PATIENTS DAYS]"""

import sys
import tempfile
from pathlib import Path

from peer import measure_command, simglucose_patient_days_per_s


def main(patients: int = 1000, days: int = 90) -> None:
    peer = simglucose_patient_days_per_s()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "data.parquet")
        options = ("--sample", patients, "--days", days, "--workers", 2)
        cost = measure_command("dataset", "free-living", *options, "--out", out)
        file_mb = out.stat().st_size / 1e6
    print(
        f"A data set of {patients:,} patients for {days} days of `free-living` takes "
        f"{cost.seconds:.0f} s and {cost.peak_mb:,.0f} MB on two workers, which is "
        f"{patients * days / cost.seconds / peer:,.0f} times simglucose's speed. "
        f"Its file has {file_mb:,.0f} MB."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
