"""How long a tuning with the default budget takes. Needs a quiet machine."""

import tempfile
from pathlib import Path

from peer import measure_command, simglucose_patient_days_per_s

from glucoloop.trials.trial import Search

TRIAL = 'scenario = "free-living"\narms = [{ controller = "pid", tune = true }]'
PEOPLE, DAYS = 32, 14


def main() -> None:
    peer, budget = simglucose_patient_days_per_s(), Search().budget
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.toml").write_text(TRIAL)
        cost = measure_command("tune", Path(folder, "trial.toml"), "--out", Path(folder, "out"))
    ratio = budget * PEOPLE * DAYS / cost.seconds / peer
    print(
        f"{budget} candidates of `pid` on `free-living` take {cost.seconds:.0f} s and "
        f"{cost.peak_mb:,.0f} MB on all cores, which is {ratio:,.0f} times simglucose's speed."
    )


if __name__ == "__main__":
    main()
