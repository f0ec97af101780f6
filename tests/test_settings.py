"""A key in the wrong table is sent to the right one, and an invisible mistake is named."""

import pytest

HEAD = 'days = 1\npatients = "adult#001"\n'
SCENARIO = '[scenario]\nextends = "nominal"\n'
ARM = '[[arms]]\ncontroller = "pid"\n'


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (SCENARIO + ARM + "seed = 2", "arms[1].seed: unknown key 'seed'; it belongs beside 'arms'"),
        (SCENARIO + ARM + "days = 2", "it belongs beside 'arms'"),  # though a run-in has days too
        (SCENARIO + "replicates = 2\n" + ARM, "it belongs beside 'scenario'"),
        (SCENARIO + "[scenario.rescue]\nseed = 2\n" + ARM, "it belongs beside 'scenario'"),
        (SCENARIO + '[scenario.rescue]\nsensor = "ideal"\n' + ARM, "it belongs beside 'rescue'"),
        (SCENARIO + ARM + "[arms.options]\nseed = 2", "it belongs beside 'arms'"),
        (SCENARIO + ARM + "[arms.options]\nsafety = true", "it belongs beside 'options'"),
        (SCENARIO + ARM + "[arms.safety]\ntraces = true", "it belongs beside 'arms'"),
        ('controller = "pid"\n' + SCENARIO + ARM, "it belongs inside 'arms'"),
        ('sensor = "ideal"\n' + SCENARIO + ARM, "it belongs inside 'scenario'"),
        (SCENARIO + ARM + 'sensor = "ideal"', "it belongs inside 'scenario'"),
        (SCENARIO + "below_mgdl = 60\n" + ARM, "it belongs inside 'scenario.rescue'"),
        (SCENARIO + ARM + "gain = 2", "a controller's own settings belong inside 'options'"),
        (SCENARIO + ARM + "swep = 2", "did you mean 'sweep'?\n"),
    ],
)
def test_the_hint_names_the_table_that_knows_the_key(cli, tmp_path, text, hint):
    (tmp_path / "trial.toml").write_text(HEAD + text)
    status, _, error = cli("run", tmp_path / "trial.toml", "--out", tmp_path / "out")
    assert status == 2
    assert hint in error


def test_a_no_break_space_is_named(cli, tmp_path):
    (tmp_path / "trial.toml").write_text("seed =\xa01\n" + SCENARIO + ARM, encoding="utf-8")
    assert "no-break spaces" in cli("run", tmp_path / "trial.toml", "--out", tmp_path / "out")[2]
