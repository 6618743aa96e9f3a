import pytest

import lotwise
from lotwise.reproduction import shared_information

from support import command, command_json


def figures(paper):
    return lotwise.reproduce(paper).figures.set_index(["table", "entry"])


def test_two_echelon():
    table = figures("two-echelon")
    assert table.loc[("Table 2", "EOQ at R4"), "verdict"] == "agrees under erratum"
    assert (table.loc["Table 3"].filter(like="β = 0.5: order quantity", axis=0)["verdict"] == "agrees").sum() == 10
    cost = table.loc["Table 3", "β = 0.5: total cost"]
    assert (cost["printed"], round(cost["computed"], 3), cost["verdict"]) == (1747.5, 1743.433, "does not follow")
    gaps = table[table.index.get_level_values("entry").str.endswith("joint optimum")]
    assert len(gaps) == 10
    assert gaps["computed"].between(-1e-9, 1e-5).all()


def test_production_agrees_once_the_loss_is_squared():
    table = figures("production")
    assert len(table) == 51
    assert set(table["verdict"]) == {"agrees", "agrees under erratum"}
    row = table.loc["Table 1", "β = 1: cost"]
    assert (round(row["computed"], 3), row["verdict"]) == (73.330, "agrees under erratum")


def test_redistribution():
    first = figures("redistribution").filter(like="n = 5: stock at site 1", axis=0)
    assert first["computed"].round(2).tolist() == [104.67, 104.88, 100.46, 100.51]
    assert set(first["verdict"]) == {"does not follow"}


def test_service_level_needs_its_fitted_factor():
    rows = command_json("reproduce", "service-level")["figures"]
    assert [row["verdict"] for row in rows] == ["agrees with a fitted factor"] * 33
    assert "fitted factor" in command("reproduce", "service-level").stdout


@pytest.mark.parametrize("cell", [(0, 0), (6, 1)])
@pytest.mark.slow
def test_the_papers_least_and_greatest_savings_are_matched_in_size(cell):
    figure = shared_information._case(0, 0.005, cell)
    assert figure.computed == pytest.approx(figure.printed, rel=0.25)
    assert "assumed lead times" in figure.note
