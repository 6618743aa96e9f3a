"""Lead times from receipts, against suppliers whose real times are known."""

import numpy as np
import pandas as pd
import pytest

import lotwise
from lotwise import InputError

from lead_times import made_up, run
from shop import said
from steady_shop import TODAY, bought, plan
from support import seeds

ITEMS = "item,unit_cost,lead_time_days,supplier / KETTLE,12,14,Alder / MUG,2,21,Alder / TRAY,5,14,Birch"


def receipts(days, item="KETTLE", apart=14, **columns):
    """The last came yesterday."""
    ordered = pd.Timestamp(TODAY) - pd.to_timedelta(apart * np.arange(len(days))[::-1] + days[-1] + 1, "D")
    return pd.DataFrame(
        {"item": item, "order_date": ordered, "received_date": ordered + pd.to_timedelta(days, "D")} | columns
    )


def days_of(result):
    return (7 * result.sites.set_index("item")["lead_time"]).to_dict()


def learnt(table, **options):
    return plan(items=ITEMS, receipts=table, **options)


def test_a_supplier_who_is_three_weeks_late_ten_times_running_is_planned_so():
    result = learnt(receipts([35] * 10))
    assert days_of(result) == pytest.approx({"KETTLE": 35, "MUG": 42, "TRAY": 14}, abs=0.5)
    assert bought(result) - bought(plan(items=ITEMS)) == pytest.approx(3 * 20, abs=10)
    row = result.lead_times.iloc[0]
    assert row[["supplier", "orders", "stated_days", "on_time_share"]].tolist() == ["Alder", 10, 17.5, 0]
    assert row["extra_stock_value"] > 0 and row["yearly_cost"] == pytest.approx(row["extra_stock_value"] / 4, rel=0.01)


def test_items_with_no_supplier_share_no_delay():
    assert days_of(plan(receipts=receipts([35] * 10))) == pytest.approx({"KETTLE": 35, "MUG": 14, "TRAY": 14}, abs=0.5)


def test_few_receipts_lean_on_the_stated_time_and_recent_ones_count_more():
    assert 20 < days_of(learnt(receipts([34])))["KETTLE"] < 28
    worse, better = (
        days_of(learnt(receipts(days, apart=30)))["KETTLE"] for days in ([14] * 10 + [34] * 10, [34] * 10 + [14] * 10)
    )
    assert better < 20 < 28 < worse


def test_an_item_with_receipts_enough_has_its_own_time():
    both = pd.concat([receipts([40, 42, 41, 39, 43] * 2), receipts([20, 22, 21, 19, 23] * 2, "MUG")])
    assert days_of(learnt(both)) == pytest.approx({"KETTLE": 41, "MUG": 21, "TRAY": 14}, abs=1)


def test_part_deliveries_count_by_quantity():
    first = receipts([14] * 8, quantity=90, apart=30).iloc[:-2]
    rest = first.assign(received_date=first["received_date"] + pd.Timedelta(days=40), quantity=10)
    assert days_of(learnt(pd.concat([first, rest])))["KETTLE"] == pytest.approx(18, abs=0.7)


@pytest.mark.parametrize("slip", [-365, -31])
def test_one_mistyped_date_is_named_and_is_no_evidence(slip):
    table = receipts([14, 16, 13, 15, 14, 17, 15, 14])
    wrong = table.assign(order_date=table["order_date"] + pd.to_timedelta(slip * (table.index == 6), "D"))
    result = learnt(wrong)
    assert bought(result) == pytest.approx(bought(learnt(table)), abs=1)
    assert result.check[["file", "row"]].values.tolist() == [["receipts", 7]]


def test_a_receipt_dated_ahead_is_named_and_left_out():
    table = receipts([14] * 6)
    table.loc[2, "received_date"] += pd.DateOffset(years=1)
    assert "received after today" in said(result := learnt(table))
    assert days_of(result)["KETTLE"] == pytest.approx(14)


def test_late_open_orders_are_evidence_and_are_expected_when_the_supplier_really_delivers():
    late = "item,quantity,due_date / " + " / ".join(f"MUG,1,2026-03-{day:02}" for day in (2, 5, 9, 12))
    assert days_of(learnt(receipts([14] * 6), open_orders=late))["MUG"] > 21 + 20
    due_soon = {"open_orders": "item,quantity,due_date / KETTLE,500,2026-04-02", "on_hand": 30}
    assert not len(plan(items=ITEMS, **due_soon).hurry)
    assert "About 4" in learnt(receipts([35] * 10), **due_soon).hurry["reason"].iat[0]  # 24 days sell 70


def test_one_overdue_order_does_not_condemn_a_supplier_who_has_no_receipts():
    def with_trays_due(day):
        return learnt(receipts([14] * 6), open_orders=f"item,quantity,due_date / TRAY,1,2026-03-{day}")

    assert days_of(a_day_late := with_trays_due(29))["TRAY"] == 14
    assert a_day_late.lead_times["supplier"].tolist() == ["Alder"]
    row = with_trays_due(16).lead_times.set_index("supplier").loc["Birch"]
    assert 20 < row["real_days"] < 28 and row["sd_days"] < 14  # it is 14 days late


def test_receipts_may_name_only_the_supplier_and_hold_at_a_hub():
    table = receipts([28] * 10).drop(columns="item").assign(vendor="Birch")
    sites = plan(("MAIN", "NORTH"), items=ITEMS, receipts=table).sites.query("item == 'TRAY'").set_index("name")
    assert (7 * sites["lead_time"]).to_dict() == pytest.approx({"MAIN": 28, "NORTH": 2}, abs=0.5)
    assert "left out the receipts of Cedar" in said(learnt(table.assign(vendor="Cedar")))


def test_a_receipt_before_its_order_is_refused():
    with pytest.raises(InputError, match="receipts, row 2, column 'received_date': must not be before the order date"):
        learnt(receipts([14, -3, 14]))


@pytest.mark.parametrize("seed", seeds(10))
def test_the_mean_and_the_spread_are_found(seed):
    days = np.random.default_rng(seed).gamma(9, 4, 150).round()
    row = learnt(pd.concat([receipts(days, "TRAY", apart=3)]).query(f"received_date < '{TODAY}'")).lead_times.iloc[0]
    assert (row["real_days"], row["sd_days"]) == pytest.approx((36, 12), abs=3)


@pytest.mark.slow
def test_a_backtest_draws_its_lead_times_and_keeps_the_promise_where_the_stated_times_do_not():
    # A few spells of lateness move one run by 2 points either way.
    catalogues = [made_up(seed, items=30) for seed in range(3)]
    learning = [run(tables, believe_stated=False, replan=26).fill_rate for tables in catalogues]
    assert np.mean(learning) == pytest.approx(0.95, abs=0.02)
    assert run(catalogues[0], believe_stated=True, replan=26).fill_rate < 0.85


@pytest.mark.slow
def test_one_seed_gives_one_backtest():
    tables = made_up(seed=1, items=4) | {"replan": 50, "split": "2025-09-01"}
    first, again, other = (lotwise.backtest(**tables, seed=seed).total_cost for seed in (1, 1, 2))
    assert first == again != other
