"""Sales exports as they come."""

import datetime as dt
import shlex

import numpy as np
import pandas as pd
import pytest

import lotwise
from lotwise.files.formats import tables

from support import CASES, case, command, command_json, seeds

EXPORTS = CASES / "exports"
LONG, DATED = "--site store --period week --quantity units", "--site store --period date --every week"
COLUMNS = {"site": "store", "period": "week", "quantity": "units"}


@pytest.mark.parametrize(
    ("name", "arguments", "mean", "sd", "warning"),
    [
        ("write-off", LONG, 29.385, 8.134, "row 15 (-500)"),
        ("order-lines", f"{DATED} --quantity units", 0.5, 0.990, "--missing unobserved"),
        ("order-lines", f"{DATED} --quantity units --missing unobserved", 1.857, 1.069, "left out"),
        ("launch", LONG, 9.231, 3.140, "launch"),
        ("movements", f"{LONG} --where type=sale --sales-sign negative", 10.308, 3.284, ""),
        ("movements", f"{LONG} --sales-sign negative", 10.308, 3.284, "receipts"),
        ("year-and-week", "--site store --period year,week --quantity units", 12.038, 3.214, ""),
        ("year-and-week", LONG, 12.038, 3.214, "'year'"),
        ("month-names", "--site store", 40.083, 4.441, ""),
        ("till", f"{DATED} --count", 4.846, 1.782, ""),
        ("letter-case", LONG, 15.5, 4.002, "only in case"),
        ("old-level", f"{LONG} --since 27", 7.0, 2.966, ""),
    ],
)
def test_the_exports(name, arguments, mean, sd, warning):
    fit = command_json("fit", EXPORTS / f"{name}.csv", *arguments.split())
    (north,) = [site for site in fit["sites"] if site["name"].lower() == "north"]
    assert [north["demand_mean"], north["demand_sd"]] == pytest.approx([mean, sd], abs=6e-4)
    assert warning in " ".join(fit["warnings"])


def test_movements_without_their_options_are_refused_with_the_options_to_give():
    message = command("fit", EXPORTS / "movements.csv", *LONG.split(), status=2).stderr
    assert "--sales-sign negative" in message
    assert "--where type=sale" in message


def test_correlation_is_over_the_periods_that_both_have():
    assert lotwise.fit(EXPORTS / "short-overlap.csv", **COLUMNS).sites["correlation"].tolist() == pytest.approx(
        [-0.269] * 2, abs=6e-4
    )


def test_totals_are_known_by_their_sums_wherever_they_stand():
    assert lotwise.fit(EXPORTS / "pivot.csv", period="week").sites["name"].tolist() == ["North", "South"]
    stores = pd.DataFrame(np.random.default_rng(0).poisson(20, (12, 4)), columns=list("abcd"))
    pivot = stores.assign(Gesamt=stores.sum(axis=1), Nord=stores.a + stores.b, Süd=stores.c + stores.d)
    pivot = pivot[["Gesamt", "a", "b", "Nord", "c", "d", "Süd"]].set_axis([f"Week {k}" for k in range(1, 13)])
    pivot = pd.concat([pivot.sum().to_frame("Summe").T, pivot[:6], pivot[:6].sum().to_frame("Halbjahr").T, pivot[6:]])
    for table, options in ((pivot.assign(Year=2025), {"period": "week"}), (pivot.T, {"site": "week"})):
        sites = lotwise.fit(table.rename_axis("week"), **options).sites
        assert sites["name"].tolist() == list("abcd")
        np.testing.assert_allclose(sites["demand_sd"], stores.std())


def written_four_ways(sales, random):
    long = sales.stack().rename("units").rename_axis(["week", "store"]).reset_index()
    units = long.loc[long.index.repeat(long["units"])]
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * units["week"] + random.integers(7, size=len(units)), "D")
    days.iloc[[0, -1]] = pd.Timestamp("2024-01-01"), pd.Timestamp("2024-01-07") + pd.Timedelta(weeks=len(sales) - 1)
    till = pd.DataFrame({"store": units["store"], "when": days.dt.strftime("%d/%m/%Y 14:05")})
    sold = long[long["units"] > 0].assign(units=lambda rows: -rows["units"], kind="Sale")
    movements = pd.concat([sold, long[::5].assign(units=40, kind="Receipt")]).sample(frac=1, random_state=0)
    yield long, COLUMNS
    yield sales.rename_axis("week").reset_index(), {"period": "week"}
    yield sales.T.rename_axis("store").reset_index(), {"site": "store"}
    yield till, {"site": "store", "period": "when", "count": True, "every": "week"}
    yield (
        till.groupby(["store", "when"]).size().rename("units").reset_index(),
        COLUMNS | {"period": "when", "every": "week"},
    )
    yield movements, COLUMNS | {"where": {"kind": "sale"}, "sales_sign": "negative"}


@pytest.mark.parametrize("seed", seeds(30))
def test_one_history_fits_alike_however_it_is_written(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    sales = pd.DataFrame(random.poisson([0.4, 3, 25], (40, 3)), columns=["a", "b", "c"])
    sales.loc[:24, "b"] *= seed % 2  # a launch
    monkeypatch.setattr(tables, "_BULK_FROM", 400 if seed % 3 else 10**9)
    fits = []
    for table, options in written_four_ways(sales, random):
        table.to_csv(tmp_path / "sales.csv", index=False)
        fits.append(
            lotwise.fit(tmp_path / "sales.csv", **options)
            .sites.drop(columns=["missing_periods", "time_unit"], errors="ignore")
            .set_index("name")
            .sort_index()
        )
        pd.testing.assert_frame_equal(fits[-1], fits[0])
    np.testing.assert_allclose(fits[0].loc[["a", "c"], "demand_sd"], sales[["a", "c"]].std())


def one_store(units, **more):
    return pd.DataFrame({"store": "a", "week": range(1, len(units) + 1), "units": units, **more})


def test_a_cancelled_sale_is_no_shock_and_a_standing_one_is_named():
    usual = one_store([10, 12, 9, 11] * 5)
    order = pd.DataFrame({"store": "a", "week": [5, 8], "units": [900, -900]})
    lines = pd.concat([usual, order])
    expected = usual["units"].std()
    assert lotwise.fit(lines, **COLUMNS).sites["demand_sd"][0] == pytest.approx(expected)
    assert lotwise.fit(lines.groupby(["store", "week"]).sum(), **COLUMNS).sites["demand_sd"][0] == pytest.approx(
        expected, rel=0.2
    )
    assert "row 21 (900 at a)" in lotwise.fit(lines[:-1], **COLUMNS).warnings[0]


def test_an_items_life():
    assert (
        lotwise.fit(one_store([0] * 9 + [1, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 1, 0, 0]), **COLUMNS).sites["periods"][0]
        == 23
    )
    delisted = lotwise.fit(one_store([9, 11] * 8 + [0] * 12), **COLUMNS)
    assert (delisted.sites["demand_mean"][0], "delisted" in delisted.warnings[0]) == (10, True)
    mixed = lotwise.fit(
        pd.concat([one_store([5, 6, 7]), one_store([4]).assign(store="new"), one_store([0, 0]).assign(store="idle")]),
        **COLUMNS,
    )
    assert mixed.left_out[["name", "reason"]].to_numpy().tolist() == [
        ["new", "it has fewer than two periods"],
        ["idle", "it has no sales"],
    ]


@pytest.mark.parametrize(
    ("weeks", "since", "until"),
    [
        ([dt.date(2025, 1, 6) + dt.timedelta(7 * k) for k in range(12)], "2025-01-20", "2025-02"),
        ([f"2025-W{k:02}" for k in range(2, 14)], "202504", "2025-W09"),
        ([f"2025-{k:02}" for k in range(1, 13)], "Mar 2025", "2025-08-15"),
        (["Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep"], "dec", "May"),
    ],
)
def test_both_ends_of_a_window_are_included(weeks, since, until):
    fit = lotwise.fit(one_store(range(1, 13)).assign(week=weeks), **COLUMNS, since=since, until=until)
    assert fit.sites.loc[0, ["demand_mean", "periods"]].tolist() == [5.5, 6]


def test_weeks_or_months():
    table = one_store(range(1, 13)).assign(week=range(202501, 202513))
    assert "--every week" in " ".join((fit := lotwise.fit(table, **COLUMNS)).warnings)
    assert (fit.period, lotwise.fit(table, **COLUMNS, every="week").period) == ("month", "week")


def test_a_carried_column_takes_its_latest_value_and_one_shop_needs_no_site():
    table = one_store([5, 6, 7, 8], **{"Unit cost": ["2,00 €", "2,50 €", "2,75 €", None], "sku": "x"})[::-1]
    fit = lotwise.fit(table, item="sku", period="week", quantity="units", carry=["unit cost"])
    assert fit.sites.loc[0, ["item", "unit_cost"]].tolist() == ["x", 2.75]
    assert "latest value" in " ".join(fit.warnings)


@pytest.mark.parametrize("name", ["write-off", "month-names", "year-and-week"])
def test_fit_finds_the_columns_itself(name):
    assert command_json("fit", EXPORTS / f"{name}.csv")["sites"][0]["name"] == "North"


@pytest.mark.parametrize(("name", "answer"), [("pivot", '--period "week"'), ("till", "--count")])
def test_fit_asks_for_what_it_cannot_find(name, answer):
    assert answer in command("fit", EXPORTS / f"{name}.csv", status=2).stderr
    assert command_json("fit", EXPORTS / f"{name}.csv", *shlex.split(answer))["sites"][0]["name"] == "North"


@pytest.mark.parametrize(
    ("names", "encoding"), [("北京 大连", "gbk"), ("北京 广东", "gbk"), ("京都 横浜", "euc_jp"), ("大阪 東京", "cp932")]
)
def test_chinese_and_japanese_are_not_taken_for_korean(tmp_path, names, encoding):
    rows = [f"{name},{week},{week + 3}" for name in names.split() for week in (1, 2)]
    (tmp_path / "sales.csv").write_bytes("\n".join(["store,week,units", *rows]).encode(encoding))
    with pytest.raises(lotwise.InputError, match="`encoding=`"):
        lotwise.fit(tmp_path / "sales.csv", **COLUMNS)
    assert lotwise.fit(tmp_path / "sales.csv", **COLUMNS, encoding=encoding).sites["name"].tolist() == names.split()


def test_other_readers_match_names_in_any_case_unless_the_problem_lists_both():
    problem = case("two-echelon")
    best = lotwise.solve(problem)
    policy = pd.concat([best.sites, best.warehouses]).assign(name=lambda rows: " " + rows["name"].str.swapcase())
    again = lotwise.evaluate(problem, policy)
    assert (again.total_cost, "took 'r1' for 'R1'" in again.warnings[0]) == (pytest.approx(best.total_cost), True)
    problem["sites"][1]["name"] = "r1"
    assert lotwise.evaluate(problem, lotwise.solve(problem)).total_cost == pytest.approx(best.total_cost)


def test_a_large_file_names_a_bad_cell_as_a_small_one_does(tmp_path):
    table = pd.DataFrame({"store": np.arange(40_000) % 7, "week": np.arange(40_000) // 7, "units": "3"})
    table.loc[31_000, "units"] = "many"
    table.to_csv(tmp_path / "sales.csv", index=False)
    with pytest.raises(lotwise.InputError, match="row 31002, column 'units': must be a number, not 'many'"):
        lotwise.fit(tmp_path / "sales.csv", **COLUMNS)
