import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew

import lotwise

from support import command, command_json

SALES = {"007": [4, 9, None, 2, 0, 7], "NA": [10, 12, 11, 15, 9, 14]}
LONG = {"site": "store", "period": "when", "quantity": "units"}


def history(periods=range(1, 7)):
    rows = [
        (site, period, units) for site, series in SALES.items() for period, units in zip(periods, series, strict=True)
    ]
    return pd.DataFrame([row for row in rows if row[2] is not None], columns=["Store", "When", "Units"])


def fitted(tmp_path, table, **options):
    table.to_csv(tmp_path / "sales.csv", index=False)
    return lotwise.fit(tmp_path / "sales.csv", **options)


def assert_moments(fit, missing_as=()):
    assert fit.sites["name"].tolist() == list(SALES)
    for row, series in zip(fit.sites.itertuples(), SALES.values(), strict=True):
        values = [v for v in series if v is not None] + list(missing_as) * series.count(None)
        assert (row.demand_mean, row.demand_sd, row.periods) == pytest.approx(
            (np.mean(values), np.std(values, ddof=1), len(values))
        )
        assert row.skewness == pytest.approx(skew(values))


def test_missing_periods_are_unobserved_unless_said_to_be_zero(tmp_path):
    fit = fitted(tmp_path, history(), **LONG)
    assert_moments(fit)
    assert "1 of 12 periods have no figure" in fit.warnings[0]
    assert_moments(fitted(tmp_path, history(), **LONG, missing="zero"), [0])


WEEKS = [dt.date(2024, 12, 2) + dt.timedelta(7 * k) for k in range(6)]
MONTHS = [dt.date(2024 + (9 + k) // 12, (9 + k) % 12 + 1, 1) for k in range(6)]
SPELLINGS = [
    *(
        ("week", [day.strftime(form) for day in WEEKS])
        for form in (
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y%m%d",
            "%d %b %Y",
            "%A, %B %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%dT08:30:00Z",
            "%m/%d/%Y 12:00 AM",
            "%G-W%V",
            "%G%V",
            "%Y년 %m월 %d일",
            "%Y. %m. %d.",
        )
    ),
    *(
        ("month", [day.strftime(form) for day in MONTHS])
        for form in ("%Y-%m", "%b %Y", "%m/%Y", "%Y%m", "%Y-%m-%d", "%b-%y")
    ),
    ("week", [(day - dt.date(1899, 12, 30)).days for day in WEEKS]),
    ("quarter", ["2024-Q3", "2024-Q4", "Q1 2025", "Q2 2025", "2025Q3", "2025Q4"]),
    ("period", [f"Week {k}" for k in range(8, 14)]),
]


@pytest.mark.parametrize(("unit", "periods"), SPELLINGS, ids=[str(periods[0]) for _, periods in SPELLINGS])
def test_spellings_of_periods(tmp_path, unit, periods):
    fit = fitted(tmp_path, history(periods), **LONG, missing="zero")
    assert fit.period == unit
    assert_moments(fit, [0])


def test_dates_that_could_be_either_way_round(tmp_path):
    table = history([f"01/0{month}/2024" for month in range(1, 7)])
    with pytest.raises(lotwise.InputError, match=r"row 3, column 'when'.*dates='dmy'.*dates='mdy'"):
        fitted(tmp_path, table, **LONG)
    assert [fitted(tmp_path, table, **LONG, dates=order).period for order in ("dmy", "mdy")] == ["month", "day"]


def test_wide_tables_either_way_round(tmp_path):
    wide = history(WEEKS).pivot(index="Store", columns="When", values="Units")
    assert_moments(fitted(tmp_path, wide.assign(Region="x", Total=1).reset_index(), site="store"))
    assert_moments(fitted(tmp_path, wide.T.assign(Total=1).reset_index(), period="when"))
    wide.reset_index().to_excel(tmp_path / "wide.xlsx", index=False)
    assert_moments(lotwise.fit(tmp_path / "wide.xlsx", site="store"))
    assert_moments(lotwise.fit(wide, site="store", missing="zero"), [0])


def test_returns_and_repeated_rows():
    table = pd.DataFrame({"store": "a", "when": [1, 1, 2, 2, 3], "units": [10, -4, 3, 5, 7]})
    net, ignored = (lotwise.fit(table, **LONG, returns=choice) for choice in ("net", "ignore"))
    assert (net.sites["demand_mean"].item(), ignored.sites["demand_mean"].item()) == pytest.approx((7, 25 / 3))
    assert "1 negative quantities" in net.warnings[0]
    assert "2 rows share" in net.warnings[1]


def test_days_add_up_to_whole_weeks():
    table = pd.DataFrame({"store": "a", "when": pd.date_range("2025-01-03", "2025-01-28"), "units": 2})
    fit = lotwise.fit(table, **LONG, every="week")
    assert fit.sites.loc[0, ["demand_mean", "demand_sd", "periods"]].tolist() == [14, 0, 3]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda r: r.normal(100, 10, (150, 4)), None),
        (lambda r: r.lognormal(3, 1, (150, 4)), "too skewed"),
        (lambda r: r.poisson(0.7, (150, 4)), "intermittent"),
        (lambda r: r.normal(100, 10, (150, 4)) + r.normal(0, 10, (150, 1)), "correlated between sites, by 0.5"),
        (lambda r: r.normal(100, 1, (150, 1)) + np.arange(150)[:, None], "one period to the next"),
    ],
)
def test_warnings_where_the_history_does_not_suit_the_model(draw, words):
    table = pd.DataFrame(draw(np.random.default_rng(0))).rename(columns="s{}".format).rename_axis("week")
    warnings = lotwise.fit(table, period="week").warnings
    assert any(words in warning for warning in warnings) if words else warnings == []


def test_the_output_with_costs_is_a_whole_problem(tmp_path):
    history().assign(sku="x").to_csv(tmp_path / "sales.csv", index=False)
    costs = "lead_time=1 order_cost=20 holding_cost=0.1 backorder_cost=1 lost_sale_cost=2 backorder_fraction=50%"
    flags = [
        word
        for pair in [*(f"--{k} {v}" for k, v in LONG.items()), *(f"--set {c}" for c in costs.split())]
        for word in pair.split()
    ]
    command("fit", tmp_path / "sales.csv", *flags, "--item", "SKU", "--out", tmp_path / "sites.xlsx")
    assert [(s["item"], s["name"]) for s in command_json("solve", tmp_path / "sites.xlsx")["sites"]] == [
        ("x", "007"),
        ("x", "NA"),
    ]
    assert (
        "never overwrites"
        in command("fit", tmp_path / "sales.csv", *flags, "--out", tmp_path / "sales.csv", status=2).stderr
    )


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"Units": "many"}, {}, "row 4, column 'units': must be a number, not 'many'"),
        ({"When": "soon"}, {}, "row 4, column 'when': 'soon' is not a period number"),
        ({"Store": ""}, {}, "row 4, column 'store': is missing"),
        ({}, {"quantity": "unit"}, "Did you mean 'Units'"),
        ({}, {"every": "week"}, "`every=` needs dates"),
        ({}, {"quantity": "store"}, "Name different columns"),
    ],
)
def test_bad_histories(tmp_path, change, options, words):
    table = history().astype(object)
    for column, value in change.items():
        table.loc[2, column] = value
    with pytest.raises(lotwise.InputError, match=words):
        fitted(tmp_path, table, **LONG | options)
