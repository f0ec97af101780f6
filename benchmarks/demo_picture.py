"""The picture of the README, from the demo's results: demo_picture.py FOLDER docs/demo.png"""

import sys

import glucoloop
from glucoloop.reports.glucose_plots import daily_profiles
from glucoloop.reports.page import plot_style


def main(folder: str, picture: str) -> None:
    arms = glucoloop.Results(folder).daily_profile.groupby("arm", sort=False)
    with plot_style():
        daily_profiles(dict(list(arms))).savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
