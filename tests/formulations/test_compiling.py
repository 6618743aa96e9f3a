"""Compiled code is never stale, and needs no folder to write to."""

from numba.core import caching

from lotwise.formulations import compiling


def test_a_change_to_an_imported_rule_changes_the_name_that_its_callers_are_kept_under(monkeypatch):
    callers = (
        "lotwise.solvers.simulation.kernel",
        "lotwise.solvers.simulation.replay_kernel",
        "lotwise.formulations.losses.gamma_compiled",
    )
    before, source = [compiling.fingerprint.__wrapped__(name) for name in callers], compiling._source
    monkeypatch.setattr(compiling, "_source", lambda name: source(name) + b"#" * name.endswith("rules.order_size"))
    assert [compiling.fingerprint.__wrapped__(name) != old for name, old in zip(callers, before, strict=True)] == [
        True,
        True,
        False,
    ]


def test_with_no_folder_to_write_to_it_compiles_all_the_same(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    @compiling.cached()
    def doubled(number):
        return 2 * number

    assert (doubled(21), doubled.stats.cache_path) == (42, None)
