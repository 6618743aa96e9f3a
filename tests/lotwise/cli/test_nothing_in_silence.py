"""Inputs that play no part are named, and output stays clean whatever goes wrong."""

import json
import os
import subprocess
import sys

import pytest

import lotwise

from support import CASES, case, command, example, saved


def test_an_unused_column_is_named_once_and_a_likely_target_is_pointed_on():
    result = lotwise.solve(CASES / "faults" / "unused-columns.csv")
    (warning,) = [warning for warning in result.warnings if "service_level" in warning]
    assert "target_fill_rate" in warning
    assert result.formulation == "refined"  # since review_period is used


def test_a_column_that_a_constraint_uses_is_not_named():
    problem = case("two-echelon")
    problem["defaults"] |= {"volume": 2, "colour": "red", "review_perod": 1}
    problem["constraints"] = [{"measure": "max_stock", "over": "total", "weight": "volume", "max": 1e6}]
    assert lotwise.load(problem).notes == (
        "A site of the two-echelon model does not use colour, review_perod. Did you mean 'review_period'?",
    )


@pytest.mark.parametrize("name", ["single-site", "two-echelon", "production", "redistribution", "service-level"])
def test_a_table_alone_carries_targets(name):
    problem = example(name)
    problem["sites"][0]["target_fill_rate"] = 0.9995
    result = lotwise.solve(problem)
    assert result.sites["fill_rate"][0] == pytest.approx(0.9995, abs=1e-6)
    assert (result.constraints["name"] == "target_fill_rate").sum() == 1


def test_a_rate_under_zero_is_explained():
    problem = case("two-echelon")
    policy = lotwise.solve(problem).to_dict()
    policy["warehouses"][0] |= {"order_quantity": 200, "reorder_point": 0}
    assert any("at warehouse comes out under 0" in warning for warning in lotwise.evaluate(problem, policy).warnings)


def run(*arguments, before="", **streams):
    code = f"import os, lotwise\n{before}\nfrom lotwise.cli import main\nmain()"
    streams = streams or {"stdout": subprocess.PIPE}
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **streams
    )


def test_json_is_alone_on_standard_output_whatever_a_library_writes():
    noisy = "solve = lotwise.solve\nlotwise.solve = lambda *a, **k: os.write(1, b'HiGHS says') and solve(*a, **k)"
    assert json.loads(run("solve", CASES / "single-site.toml", "--json", before=noisy).stdout)["status"] == "optimal"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_gives_one_line():
    with open("/dev/full", "w") as full:
        outcome = run("example", "two-echelon", stdout=full)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (1, 1)


def test_exhausted_memory_gives_one_line(monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(lotwise, "solve", exhausted, raising=False)
    assert command("solve", CASES / "single-site.toml", status=1).stderr.startswith("Error: out of memory")


@pytest.mark.skipif(not os.path.isdir("/proc"), reason="needs a folder that not even root can write to")
def test_an_unwritable_output_is_refused_before_the_solve(monkeypatch):
    monkeypatch.setattr(lotwise, "solve", lambda *_, **__: pytest.fail("it solved"), raising=False)
    assert "cannot write" in command("solve", CASES / "single-site.toml", "--out", "/proc/policy.csv", status=2).stderr


@pytest.mark.parametrize("suffix", ["csv", "html"])
def test_control_characters_are_spelt_out_and_read_back(tmp_path, suffix):
    problem = case("single-site")
    problem["sites"][0]["name"] = "a\x1b[2J\x07b"
    path, out = saved(tmp_path, problem), tmp_path / f"policy.{suffix}"
    command("solve", path, "--out", out)
    assert not {0x1B, 0x07} & set(out.read_bytes())
    command("evaluate", path, "--policy", out)


def test_the_library_names_arguments_and_the_command_names_flags():
    with pytest.raises(lotwise.InputError, match="`time_limit=` must"):
        lotwise.solve(case("single-site"), time_limit=-1)
    assert "--time-limit must" in command("solve", CASES / "single-site.toml", "--time-limit", -1, status=2).stderr
