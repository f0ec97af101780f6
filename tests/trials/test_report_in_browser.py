"""The report in the system's Chromium: it stays offline, logs nothing, and its controls work."""

import numpy as np
import pytest
from playwright.sync_api import expect

from glucoloop import Arm, Dose, Trial, run_trial, write_report
from glucoloop.reports.explorer.packing import pack

ODD = '</script><!--<a href="x">$a^2$</a> %{y} &lt; \\ <img src=x>'
DAYS = 16  # more than a page holds of a run


class Talkative:
    batched = True

    def reset(self, therapy):
        self.therapy = therapy

    def step(self, observation):
        said = {"__proto__": observation.cgm_mgdl * 1e-7}
        said[ODD] = np.where(observation.cgm_mgdl > 150, "<b>high</b>", None)
        bolus_u = observation.carbs_g / self.therapy.carb_ratio_g_per_u
        return Dose(basal_u_per_h=self.therapy.basal_u_per_h, bolus_u=bolus_u, diagnostics=said)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    mine = Arm(Talkative, name=ODD, predictor="linear-trend", run_in={"days": 7})
    trial = Trial(
        days=DAYS,
        patients=["adult#001", {"name": "<i>Ann", "like": "adult#003"}],
        scenarios={"<u>calm": "nominal", "faults": "faults"},
        arms=[Arm("basal-bolus"), mine, Arm("pid")],
    )
    results = run_trial(trial, tmp_path_factory.mktemp("results"), workers=1, report=False)
    write_report(results.folder, mmol=True)
    return results


@pytest.fixture(scope="module")
def opened(browser, results):
    page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True)
    address, faults = (results.folder / "report.html").as_uri(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda sent: sent.url.startswith((address, "data:", "blob:")) or faults.append(sent.url),
    )
    page.goto(address)
    expect(page.locator("#explorer-waiting")).to_have_count(0)
    return page, faults


@pytest.fixture
def page(opened):
    """At the highest glucose of the odd arm among faults."""
    page, faults = opened
    page.locator(".picks tbody tr").nth(4).get_by_role("button").nth(2).click()
    settled(page)
    yield page
    assert faults == []


@pytest.fixture(scope="module")
def run(results):
    highest = results.summary.query("scenario == 'faults' and arm == @ODD").nlargest(1, "max_mgdl")
    return results.traces(scenario="faults", arm=ODD, patient=highest["patient"].item())


def settled(page):
    expect(page.locator("#explorer-plot")).to_have_attribute("aria-busy", "false")


def drawn(page, kind):
    script = "(plot, kind) => plot.data.filter(each => each.meta === kind).map(e => [e.x, e.y])"
    return [np.array(each, float) for each in page.locator("#explorer-plot").evaluate(script, kind)]


def window(page):
    return page.locator("#explorer-plot").evaluate("plot => plot.layout.xaxis.range")


def place_of(page, step):
    """By where Plotly has put the axes, and not by the page's own arithmetic."""
    box, (first, last) = page.locator(".xy .nsewdrag").bounding_box(), window(page)
    return box["x"] + box["width"] * (step - first) / (last - first), box["y"] + 50


def readout(page):
    header, *rows = (
        each.locator("th, td").all_text_contents()
        for each in page.locator("#explorer-readout tr").all()
    )
    return header[0], {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def clock(step):
    return f"day {step // 288 + 1}, {step % 288 // 12:02}:{step % 12 * 5:02}"


def test_one_click_leads_to_an_arms_worst_moment(page, run):
    moment, rows = readout(page)
    assert moment == clock(run["true_glucose_mgdl"].argmax())
    assert list(rows) == ["basal-bolus", ODD]
    peak_mmol = run["true_glucose_mgdl"].max() / 18.016
    assert float(rows[ODD]["True, mmol/L"]) == pytest.approx(peak_mmol, abs=0.055)


def test_what_is_drawn_is_the_record(page, run):
    page.get_by_role("button", name="All", exact=True).click()
    days = run.iloc[slice(*window(page))]
    assert len(days) == 14 * 288
    for kind, column in (("glucose", "true_glucose_mgdl"), ("cgm", "cgm_mgdl")):
        np.testing.assert_allclose(drawn(page, kind)[1], [days.index, days[column] / 18.016], 5e-4)
    assert days["cgm_mgdl"].isna().any()
    assert drawn(page, "basal")[1][1].sum() / 12 == pytest.approx(days["basal_u"].sum())
    boluses = days["bolus_u"][days["bolus_u"] > 0]
    np.testing.assert_allclose(drawn(page, "bolus")[1], [boluses.index, boluses])
    assert list(drawn(page, "rescue")[1][0]) == list(days.query("true_rescue_g > 0").index)
    meals = days.query("true_carbs_g > true_rescue_g + 1e-6")
    assert list(drawn(page, "meals")[0][0]) == list(meals.index)
    for kind, column in (("exercise", "true_exercise_intensity"), ("faults", "true_cgm_dropout")):
        first = days[column].gt(0).idxmax()
        assert days[column][first]
        assert first in [each[0][1] for each in drawn(page, kind) if each.size]


def test_pointing_shows_the_forecast_made_then_and_dragging_zooms(page, run):
    step = int(window(page)[0]) + 100
    page.mouse.move(*place_of(page, step))
    moment, rows = readout(page)
    assert moment == clock(step)
    assert float(rows[ODD]["Basal, U/h"]) == pytest.approx(12 * run["basal_u"][step])
    ((steps, mmol),) = drawn(page, "forecast")
    columns = ["cgm_mgdl", *(f"forecast_{5 * (each - step):.0f}_mgdl" for each in steps[1:])]
    assert columns[1] == "forecast_15_mgdl"
    np.testing.assert_allclose(mmol * 18.016, run.loc[step, columns].astype(float), atol=0.51)
    end = place_of(page, step + 48)
    page.mouse.down(), page.mouse.move(*end, steps=3), page.mouse.up()
    expect(page.locator("#explorer-plot")).not_to_contain_text("(30 min)")
    assert window(page) == pytest.approx([step, step + 48], abs=0.5)
    page.get_by_label("Later").click()
    assert window(page) == pytest.approx([step + 24, step + 72], abs=0.5)
    ticks = page.locator(".xtick").all_text_contents()
    assert clock(step + 60 - step % 12)[-5:] in [each[:5] for each in ticks]


def test_arms_patients_and_episodes_can_be_chosen(page, results, run):
    page.get_by_label("basal-bolus").uncheck()
    page.locator("#explorer-lows button").first.click()
    step = int(np.mean(window(page)))
    assert (
        run["true_glucose_mgdl"][step] == run["true_glucose_mgdl"][step - 3 : step + 4].min() < 70
    )
    page.get_by_label(ODD, exact=True).uncheck()
    assert drawn(page, "glucose") == []
    page.get_by_label("pid").check()
    labels = page.locator("#explorer-case option").all_text_contents()
    page.select_option("#explorer-case", next(e for e in labels if e.startswith("<i>Ann, <u>calm")))
    settled(page)
    ((steps, mmol),) = drawn(page, "glucose")
    other = results.traces(scenario="<u>calm", arm="pid", patient="<i>Ann")["true_glucose_mgdl"]
    np.testing.assert_allclose(mmol, other[steps.astype(int)] / 18.016, 5e-4)


def test_any_diagnostic_is_drawn_and_names_stay_text(page, run):
    page.select_option("#explorer-diagnostic", "__proto__")
    steps, values = drawn(page, "diagnostic")[0]
    np.testing.assert_allclose(values, run["__proto__"][steps.astype(int)], 5e-4)
    page.select_option("#explorer-diagnostic", ODD)
    assert readout(page)[1][ODD][ODD] == "<b>high</b>"
    assert page.locator(".legendtext").all_text_contents() == ["basal-bolus", ODD]
    assert page.locator(".annotation-text").all_text_contents() == [ODD]
    assert page.locator(".y5tick").all_text_contents() == ["<b>high</b>"]
    markup = "body :is(a, b, u, i, img):not(.swatch, figure *, .modebar *)"
    assert page.locator(markup).count() == 0


def test_numbers_of_every_size_are_unpacked_to_four_digits(page, run):
    random = np.random.default_rng(1)
    values = random.normal(size=300) * 10.0 ** random.integers(-290, 300, 300)
    values[:9] = 0, np.nan, np.inf, 1, -10, 999.96, 9999.6, 0.1, 1e-310
    packed = pack(run[:300].assign(wide=values), set())
    found = page.evaluate("async text => (await unpack(text)).diagnostics.get('wide')", packed)
    expected = [0, np.nan, np.nan, *(float(f"{each:.4g}") for each in values[3:])]
    np.testing.assert_allclose(np.array(found, float), expected, 1e-12, atol=1e-300)


def test_the_page_fits_a_laptop_and_a_sheet_of_paper(page):
    overflow = "[document.documentElement, ...document.querySelectorAll('.scroll')]"
    overflow += ".filter(each => each.scrollWidth > each.clientWidth).length"
    assert page.evaluate(overflow) == 0
    page.set_viewport_size({"width": 720, "height": 1000})
    page.emulate_media(media="print")
    assert page.pdf(format="A4").startswith(b"%PDF")
    assert page.evaluate(overflow) == 0
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1366, "height": 768})
