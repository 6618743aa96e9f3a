"""A (Q, r) formulation whose predictions hold in simulation. docs/explanation/refined.md derives every line.

`demand` has the distributions, `position` where stock lies, `site` the measures that follow, `supply` what passes
between a site and its supplier, and `data` the columns that are derived from the inputs. Start at `model.build`.
"""
