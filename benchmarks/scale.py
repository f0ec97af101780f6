"""Large trials: time and memory by the number of patients and of workers. Needs a quiet machine."""

import tempfile
from pathlib import Path

from peer import Cost, measure_command, simglucose_patient_days_per_s

DAYS, ARMS = 28, 2
TRIAL = """
days = {days}
patients = {{ sample = {patients} }}
scenario = "montaser-abnormal"
arms = [{{ controller = "basal-bolus" }}, {{ controller = "zone-mpc" }}]
"""


def run(patients: int, workers: int, days: int = DAYS) -> tuple[Cost, float]:
    """The command's cost, and the size of its report in MB."""
    with tempfile.TemporaryDirectory() as folder:
        trial, out = Path(folder, "trial.toml"), Path(folder, "out")
        trial.write_text(TRIAL.format(days=days, patients=patients))
        cost = measure_command("run", trial, "--out", out, "--workers", workers)
        return cost, (out / "report.html").stat().st_size / 1e6


def main(sizes: tuple[tuple[int, int], ...] = ((1000, 1), (1000, 2), (10_000, 2))) -> None:
    peer = simglucose_patient_days_per_s()
    run(1, 1, days=1)  # compiles
    print("| Patients | Workers | Seconds | Times simglucose | All, MB | Driver, MB | Report, MB |")
    print("|--:" * 7 + "|")
    for patients, workers in sizes:
        cost, report_mb = run(patients, workers)
        ratio = patients * DAYS * ARMS / cost.seconds / peer
        print(
            f"| {patients:,} | {workers} | {cost.seconds:.0f} | {ratio:,.0f} | {cost.peak_mb:,.0f} "
            f"| {cost.driver_peak_mb:,.0f} | {report_mb:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
