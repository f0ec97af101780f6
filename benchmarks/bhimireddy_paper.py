"""The best network of Bhimireddy 2020, trained briefly and in full: bhimireddy_paper.py DATA"""

import sys
import tempfile

from markdown_table import print_table

from glucoloop.studies import reproduce_bhimireddy

NETWORK = "seq2seq-bilstm"


def rmse_by_predictor(data: str, *, full: bool) -> dict[str, list[str]]:
    with tempfile.TemporaryDirectory() as out:
        results = reproduce_bhimireddy(out, data=data, full=full, networks=[NETWORK], workers=1)
    rmse = results.leaderboard.set_index(["predictor", "horizon_min"])["rmse_last_mgdl"]
    names = ("last-value", "arx", "default", NETWORK)
    return {name: [f"{rmse[name, minutes]:.1f}" for minutes in (30, 60)] for name in names}


def main(data: str) -> None:
    quick, full = (rmse_by_predictor(data, full=each) for each in (False, True))
    rows = [[f"`{name}`", *cells] for name, cells in quick.items()]
    rows.append([f"`{NETWORK}`, `--full`", *full[NETWORK]])
    print_table(["Predictor", "RMSE 30", "RMSE 60"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
