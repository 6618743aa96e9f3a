"""The tables that `plan` and `backtest --replan` read beside the history."""

from collections.abc import Iterable
from dataclasses import dataclass

from lotwise.files.options import option
from lotwise.tables.reader.options import Pairs


@dataclass(frozen=True)
class CatalogueOptions:
    items: object = option("Each item's cost, lead time, pack, minimum and supplier.", "FILE")
    stock: object = option("What each site holds now. Without it, plan gives the policy alone.", "FILE")
    open_orders: object = option("What is on its way, with due dates.", "FILE")
    suppliers: object = option("Each supplier's order cost, minimum value and closure.", "FILE")
    price_breaks: object = option("Unit costs for larger quantities.", "FILE")
    sources: object = option("Each item's suppliers, with their costs, lead times, packs and minimums.", "FILE")
    receipts: object = option("Past deliveries with their order dates, to learn the real lead times from.", "FILE")
    horizon: object = option('Also give the purchases to expect over so long, as in "26 weeks".', "TIME")
    fill_rate_of: Pairs = option(
        "A target for a class of items, as in A=99%. Without a column 'class', they are A, B and C by sales.",
        "CLASS=SHARE",
        repeated=True,
    )
    firm: object = option("Lines that you have settled, or a plan's workbook that you have edited.", "FILE")
    cash: object = option("The most that today's purchases may be worth.", "MONEY")
    time_limit: object = option("Then give the best orders found so far. Default: 60.", "SECONDS")
    in_stock: object = option("Whether each period was in stock: a table like the history, or a column.", "FILE|COL")
    hub: str | None = option("The site that supplies all the others.", "NAME")
    today: object = option("Default: the next trading day after the last sale, or the next period's first.", "DATE")
    driver: Iterable[str] = option(
        "A column that is known ahead and moves sales, such as a price or a promotion flag.", "COL", (), repeated=True
    )
    coming: object = option("The drivers' values for the periods to come.", "FILE")
    events: object = option("Promotions and the like: an uplift, a demand, extra units, or sales to ignore.", "FILE")
    customer_orders: object = option("What customers have booked and you have not yet shipped, with due dates.", "FILE")
    forecast_column: str | None = option("The model to follow, where the forecast has a column for each.", "COL")

    @property
    def drivers(self) -> list[str]:
        return [self.driver] if isinstance(self.driver, str) else list(dict.fromkeys(self.driver or ()))
