"""From the continuous optimum to whole units and packs. Start at `search.whole_unit_policy`."""
