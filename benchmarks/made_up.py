"""Made-up catalogues. Run alone, it writes the small wholesaler in data/demo."""

from pathlib import Path

import numpy as np
import pandas as pd

FIRST_MONDAY, SITES = pd.Timestamp("2024-01-08"), {"Central": 0.5, "Harbour": 0.3, "Hillside": 0.2}
_GOODS = ("Hose", "Trowel", "Twine", "Gloves", "Compost", "Seed tray", "Secateurs", "Grit", "Stakes", "Netting")
SUPPLIERS = pd.DataFrame(
    {
        "Supplier": ["Greenfield Supplies", "Overseas Tools", "Valley Packaging"],
        "Order Cost": [30, 200, 20],
        "Min Order Value": [500, 6000, 0],
        "Lead Time Days": [7, 42, 14],
    }
)


def mondays(count):
    return pd.date_range(FIRST_MONDAY, periods=count, freq="7D").strftime("%Y-%m-%d")


def lumpy(random, rates, dispersion):
    """Negative binomial sales with this variance over the mean."""
    return random.poisson(random.gamma(rates / (dispersion - 1) + 1e-12, dispersion - 1))


def seasons(random, count, weeks, strength=1.5):
    """Each item peaks in a week of its own."""
    shape = np.exp(strength * np.cos(2 * np.pi * (np.arange(weeks) / 52.18 - random.random((count, 1)))))
    return shape / shape.mean(axis=1, keepdims=True)


def single_sites(seed, count, weeks, seasonal=False):
    """A wide table of sales, and the items."""
    random = np.random.default_rng(seed)
    rates = random.lognormal(2.5, 1, (count, 1)) * (seasons(random, count, weeks) if seasonal else np.ones(weeks))
    sales = pd.DataFrame(lumpy(random, rates, random.uniform(1.2, 4, (count, 1))), columns=mondays(weeks))
    names = [f"{k:06}" for k in range(count)]
    items = pd.DataFrame({"item": names, "unit_cost": random.lognormal(2, 0.8, count).round(2), "lead_time": 2})
    return pd.concat([items["item"], sales], axis=1), items


def with_promotions(seed, count, stores, weeks):
    """As [item and store, week]. In one week of ten an item sells several times as much, at all its stores at once."""
    random = np.random.default_rng(seed)
    lift = np.where(random.random((count, 1, weeks)) < 0.1, random.lognormal(1.2, 0.7, (count, 1, weeks)), 1.0)
    return lumpy(random, random.lognormal(2.5, 0.7, (count, stores, 1)) * lift, 2.5).reshape(-1, weeks)


def order_lines(seed, count=300, weeks=52, tail=1.6):
    """Lines with heavy tails, and the items. One line in 30 is a trade order, whose size has this Pareto index.

    Each item's rate of orders wanders, a quarter of the items are launched on the way, and all share busy weeks.
    """
    random = np.random.default_rng(seed)
    launch = np.where(random.random((count, 1)) < 0.25, random.integers(weeks, size=(count, 1)), 0)
    wander = random.normal(0, 0.1, (count, weeks)).cumsum(axis=1) + random.normal(0, 0.04, weeks).cumsum()
    rates = random.lognormal(0.1, 1.3, (count, 1)) * np.exp(wander) * random.lognormal(0, 0.15, weeks)
    orders = random.poisson(rates * (np.arange(weeks) >= launch))
    item, week = np.divmod(np.repeat(np.arange(orders.size), orders.ravel()), weeks)
    cost = random.lognormal(0.7, 0.9, count).round(2)
    trade = np.where(random.random(len(item)) < 1 / 30, 4 * (1 + random.pareto(tail, len(item))), 1)
    units = np.ceil((6 / cost**0.7)[item] * random.lognormal(0, 0.9, len(item)) * trade).astype(int)
    dates = FIRST_MONDAY + pd.to_timedelta(7 * week + random.integers(5, size=len(item)), "D")
    names = np.array([f"{k:05}" for k in range(count)])
    lines = pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "item": names[item], "units": units})
    return lines.sort_values("date", ignore_index=True), pd.DataFrame({"item": names, "unit_cost": cost})


def shares_of(count):
    """Of the sales, for a hub that sells and so many sites in all."""
    if count == len(SITES):
        return SITES
    sizes = np.linspace(1.5, 0.5, count - 1)
    return {"Central": 0.3} | {f"Store {k}": size * max(0.7 / sizes.sum(), 0.1) for k, size in enumerate(sizes, 1)}


def wholesaler(seed, count=30, weeks=104, sites=SITES):
    """The tables of `plan`. Of every ten items two have a season, one is new and one has stopped selling."""
    random, week = np.random.default_rng(seed), np.arange(weeks)
    codes = np.array([f"{1001 + 7 * k:05}" for k in range(count)])
    kind = np.arange(count) % 10
    rates = random.lognormal(2.6, 1, (count, 1)) * np.where(
        np.isin(kind, (1, 4))[:, None], seasons(random, count, weeks), 1
    )
    rates = (
        rates * np.where(kind[:, None] == 6, week > weeks - 20, 1) * np.where(kind[:, None] == 8, week < weeks - 35, 1)
    )
    supplier = SUPPLIERS.iloc[random.integers(3, size=count)]
    packs = random.choice([1, 6, 12, 24], count)
    items = pd.DataFrame(
        {
            "SKU": codes,
            "Description": [f"{_GOODS[k % 10]}, size {k // 10 + 1}" for k in range(count)],
            "Supplier": supplier["Supplier"].to_numpy(),
            "Unit Cost": random.lognormal(2, 0.7, count).round(2),
            "Pack Size": packs,
            "Lead Time Days": supplier["Lead Time Days"].to_numpy(),
        }
    )
    keys = pd.DataFrame({"SKU": codes.repeat(len(sites)), "Branch": np.tile(list(sites), count)})
    shares = np.tile(list(sites.values()), count)
    sold = lumpy(random, rates.repeat(len(sites), axis=0) * shares[:, None], 2.5)
    # Today's rules are so many weeks of the average of all time.
    cover = np.where(
        keys["Branch"] == "Central", (items["Lead Time Days"].to_numpy().repeat(len(sites)) / 7 + 2) / shares, 2
    )
    least = np.ceil(sold.mean(axis=1) * cover).astype(int)
    most = least + np.ceil(sold.mean(axis=1) * np.where(keys["Branch"] == "Central", 12, 3)).astype(int)
    stock = keys.assign(**{"On Hand": random.integers(least // 2, most + 1), "Min": least, "Max": most})
    due = items.iloc[::5].assign(Branch="Central", Qty=4 * packs[::5])
    days = 7 * weeks + (due["Lead Time Days"] * random.uniform(-0.2, 1, len(due))).round()
    due["Due Date"] = (FIRST_MONDAY + pd.to_timedelta(days, "D")).dt.strftime("%Y-%m-%d")
    breaks = pd.DataFrame(
        {"SKU": codes[::4], "Min Quantity": 240, "Unit Cost": (0.95 * items["Unit Cost"][::4]).round(2)}
    )
    return {
        "history": pd.concat([keys, pd.DataFrame(sold, columns=mondays(weeks))], axis=1),
        "items": items,
        "stock": stock,
        "open_orders": due[["SKU", "Branch", "Qty", "Due Date"]],
        "suppliers": SUPPLIERS.drop(columns="Lead Time Days"),
        "price_breaks": breaks,
    }


if __name__ == "__main__":
    for name, table in wholesaler(seed=1).items():
        table.to_csv(
            Path(__file__).parent.parent / "data" / "demo" / f"{name.replace('history', 'sales')}.csv", index=False
        )
