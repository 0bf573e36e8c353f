import re
from dataclasses import replace

import pytest

from edge_agent.config.fields import LimitTable
from edge_agent.learning.backtest import backtest
from edge_agent.learning.options import Options
from edge_agent.learning.report import report_html
from edge_agent.learning.report.page import bills, calibration
from edge_agent.learning.results import Prediction
from edge_agent.learning.summary import conclusions
from tests.learning.hazard.test_hazard_fit import BY_AGE, HOURS, METALS, ended, fleet
from tests.learning.tools import LIMIT, tool_lives
from tests.web.conftest import SCREENS, browser  # noqa: F401 - a fixture

MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def tools():
    lives = tool_lives(5, name=MARKUP + " {}")
    return backtest(lives, Options(("vb",), "wiener", LimitTable(mean=LIMIT), unit="<b>runs"))


@pytest.mark.parametrize("screen", SCREENS)
def test_the_page_stands_alone_in_a_browser(browser, tools, tmp_path, screen):  # noqa: F811
    file = tmp_path / "report.html"
    file.write_text(report_html(tools, MARKUP), encoding="utf-8")
    page, faults = browser.new_page(**SCREENS[screen]), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda sent: sent.url == file.as_uri() or faults.append(sent.url))
    page.goto(file.as_uri())
    assert page.locator("img, script, text b").count() == 0 and f"{MARKUP} 3" in page.inner_text("#lives")
    assert page.locator("#lives figure").count() == 5 and page.locator("#lives figure .fan").count() == 10
    assert page.locator("#accuracy .hits").get_attribute("d").count("M") > 25
    assert f"{tools.scores.error:.1%}" in page.inner_text(".tiles")
    assert "dearer" in page.inner_text("#money") and "ideal 45%" in page.inner_text("#calibration")
    assert page.evaluate("document.documentElement.scrollWidth") == SCREENS[screen]["viewport"]["width"]
    assert not faults


def test_the_bills_are_the_cost_rates_over_the_same_use(tools):
    use = sum(trial.true_life for trial in tools.trials)
    rates = [each.scores.cost_rate for each in (tools, tools.fixed_age, tools.fixed_alarm)]
    assert [bill.cost for bill in bills(tools)] == pytest.approx([*(rate * use for rate in rates), 50, 5])


def test_calibration_places_each_truth_among_its_quantiles():
    ranges = [(2, 3, 4), (0, 2, 4), (0, None, None), (0, 0.5, 4), (0, 0.2, 0.5)]
    bins = calibration([Prediction(0.5, 1.0, 1.0, *each) for each in ranges])
    assert [each.seen for each in bins] == [0.2, 0.4, 0.2, 0.2]


def test_bad_news_is_told_as_plainly_as_good(tools):
    poor = replace(tools, scores=replace(tools.scores, coverage=0.5, cost_ratio=9.0, missed_failures=4))
    assert re.search(r"allow a margin.*in 1 of the 5 lives.*% more than", " ".join(conclusions(poor)))
    page = report_html(poor, "tools.csv")
    assert "Extra cost" in page and "cheaper" in page


@pytest.mark.parametrize(
    ("lives", "options"),
    [
        (fleet(30), METALS),
        ([ended(age) for age in HOURS], BY_AGE),
        ([replace(life, ages=life.ages[:1], values=life.values[:1]) for life in fleet(30)], METALS),
    ],
    ids=["samples", "age alone", "no predictions"],
)
def test_hazards_have_a_report_too(lives, options):
    page = report_html(backtest(lives, options), "oil.csv")
    assert "True remaining life" in page and not re.search(r"\b(nan|inf|None)\b", page)
