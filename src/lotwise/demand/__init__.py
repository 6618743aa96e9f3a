"""From a history's lines to each site's demand. `plan` starts at `catalogue_demand`, and `fit` in `averages`."""
