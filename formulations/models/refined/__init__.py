"""A (Q, r) formulation whose predictions hold in simulation. docs/refined.md derives every line.

`demand` has the distributions, `site` the measures that follow from them, `supply` what passes between a site and its
supplier, and `data` the columns that are derived from the inputs. Start at `model.build`.
"""
