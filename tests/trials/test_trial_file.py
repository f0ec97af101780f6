import pytest

from glucoloop import load_trial

HEAD = 'days = 1\npatients = "adult#001"\nscenario = "nominal"\n'
ARM = '[[arms]]\nname = "süß"\ncontroller = "pid"\n'
EXTENDED = ARM + '[scenario]\nextends = "nominal"\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "plain.toml").write_text(HEAD + ARM, "utf-8")
    (tmp_path / "windows.toml").write_text(HEAD + ARM, encoding, newline="\r\n")
    assert load_trial(tmp_path / "windows.toml") == load_trial(tmp_path / "plain.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1\n" + HEAD + ARM, "sead: unknown key 'sead'; did you mean 'seed'?"),
        (HEAD.replace("= 1", "= -3") + ARM, "days: should be greater than or equal to 1 (got -3)"),
        (HEAD.replace("= 1", "= true") + ARM, "days: should be a valid integer"),
        (HEAD.replace("#001", "#01") + ARM, "patients: unknown patient or group 'adult#01'; did"),
        (HEAD.replace("nominal", "nomnal") + ARM, "scenario: unknown scenario 'nomnal'; did"),
        (HEAD, "arms: this key is required"),
        (HEAD + ARM + ARM, "arms: 2 are called 'süß'"),
        (HEAD + ARM + '[[arms]]\ncontroller = "zone_mpc"', "arms[2].controller: unknown contr"),
        (HEAD + ARM + "options = {gian = 1}", "arms[1].options.gian: unknown key 'gian'; did"),
        (HEAD + ARM + "safety = {suspend_below_mgdl = -1}", "arms[1].safety.suspend_below_mgdl"),
        (HEAD + ARM.replace("pid", "absent:Mine"), "arms[1].controller: cannot import 'absent'"),
        (HEAD + ARM.replace("pid", "json:JSONDecoder"), "needs a method called reset"),
        (EXTENDED + 'meals = [{time = "25:00", carbs_g = 9}]', "scenario.meals[1].time: should"),
        (EXTENDED + 'meals = [{time = "7:00", carbs_g = 5000}]', "scenario.meals[1].carbs_g"),
        (EXTENDED + 'meals = [{time = "7:00", carbs_g = nan}]', "scenario.meals[1].carbs_g"),
        (EXTENDED + 'sensor = "dexcom"', "did you mean 'dexcom-g6'?"),
        ("replicates = 2000000\n" + HEAD + ARM + '[[arms]]\ncontroller = "pid"', "over the limit"),
        ("days = = 1", "is not valid TOML"),
        ("#" * 1_000_001, "over the limit of 1,000,000 bytes"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_gets_one_line_before_anything_runs(tmp_path, cli, text, message):
    (tmp_path / "trial.toml").write_text(text, "utf-8")
    status, output, error = cli("run", tmp_path / "trial.toml", "--out", tmp_path / "out")
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert "trial.toml" in error
    assert message in error
    assert not (tmp_path / "out").exists()
