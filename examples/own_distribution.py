"""One shop under four shapes of demand that have the same mean and deviation."""

import numpy as np
import scipy.stats

import lotwise

lotwise.register_distribution("wald", lambda mean, sd: scipy.stats.invgauss((sd / mean) ** 2, scale=mean**3 / sd**2))
lotwise.register_distribution("observed", np.random.default_rng(0).gamma(1.5, 10, 200))  # your own past demands

shop = {"name": "Shop", "demand_mean": 20, "demand_sd": 15, "lead_time": 1, "order_cost": 30, "holding_cost": 1}
shop |= {"backorder_cost": 0, "lost_sale_cost": 9, "backorder_fraction": 0}

for name in ("gamma", "lognormal", "wald", "observed"):
    result = lotwise.solve({"model": "single-site", "sites": [shop | {"distribution": name}]})
    (site,) = result.sites.itertuples()
    print(f"{name:10} reorder at {site.reorder_point:.1f}, run out in {site.stockout_probability:.1%} of cycles")
