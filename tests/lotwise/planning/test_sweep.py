import numpy as np
import pytest

import lotwise

from support import CASES, case, command, command_json, example


def test_the_optima_over_beta():
    points = command_json("sweep", CASES / "two-echelon.toml", "--vary", "backorder_fraction=0,0.2,0.5,0.8,1")["points"]
    assert [round(point["total_cost"], 3) for point in points] == [1819.823, 1793.475, 1743.433, 1686.711, 1645.834]


@pytest.mark.parametrize(
    ("name", "vary", "path", "value"),
    [
        ("two-echelon", "warehouse.lead_time=0.7,1.2", ("warehouse", "lead_time"), 1.2),
        ("two-echelon", "R2.demand_sd=1x,2x", ("sites", 1, "demand_sd"), 58),
        ("production", "production_rate=300:900:3", ("sites", 0, "production_rate"), 900),
        ("redistribution", "transfer_cost=0.1,0.5", ("costs", "transfer_cost"), 0.5),
        ("redistribution", "correlation=0,0.6", ("costs", "correlation"), 0.6),
        ("service-level", "late_probability=0.4,0.1", ("warehouse", "late_probability"), 0.1),
        ("service-level", "fill_rate=0.95,99%", ("constraints", 0, "min"), 0.99),
        ("service-level", "constraint_1.min=0.95,0.9", ("constraints", 0, "min"), 0.9),
    ],
)
def test_the_last_point_is_what_a_fresh_solve_gives(name, vary, path, value):
    problem = target = example(name)
    swept = lotwise.sweep(problem, vary)
    for key in path[:-1]:
        target = target[key]
    target[path[-1]] = value
    assert swept.results[-1].total_cost == pytest.approx(lotwise.solve(problem).total_cost, rel=1e-8)


def test_a_frontier_rises_at_its_shadow_price_and_is_warm_started():
    table = lotwise.sweep(case("two-echelon"), {"fill_rate.min": np.linspace(0.93, 0.95, 9)}).table
    np.testing.assert_allclose(
        np.gradient(table["total_cost"], table["value"])[1:-1], table["shadow_price"][1:-1], rtol=2e-3
    )
    assert table["iterations"][1:].max() < table["iterations"][0]


def test_an_infeasible_point_is_marked_and_the_rest_go_on(tmp_path):
    outcome = command(
        "sweep",
        CASES / "two-echelon-space.toml",
        "--vary",
        "max_stock=600,-5,500",
        "--out",
        tmp_path / "s.html",
        "--out",
        tmp_path / "s.csv",
    )
    assert "At -5: No policy meets" in outcome.stderr
    assert [line.split(",")[1] for line in (tmp_path / "s.csv").read_text().splitlines()[1:]] == [
        "optimal",
        "infeasible",
        "optimal",
    ]
    assert (
        "holds 3 policies"
        in command("evaluate", CASES / "two-echelon.toml", "--policy", tmp_path / "s.html", status=2).stderr
    )


def test_an_unknown_input_suggests_the_nearest():
    with pytest.raises(lotwise.InputError, match="Did you mean 'holding_cost'"):
        lotwise.sweep(case("two-echelon"), "holding=1,2")
