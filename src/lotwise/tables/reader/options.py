"""What a user can say of the tables: the answers to the reader's questions, and filters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lotwise.files.options import option

Pairs = Mapping[str, object] | Iterable[str] | None  # as {"WH": "Main"}, or as ["WH=Main"]


@dataclass(frozen=True)
class Answers:
    column: Pairs = option(
        'Say what a column is, as in "Qty Due=quantity" or "stock:Bin=unused".', "HEADER=MEANING", repeated=True
    )
    where: Pairs = option(
        "Keep only these rows. COL!=VALUE drops rows, and stock:COL=VALUE names the table.", "COL=VALUE", repeated=True
    )
    status: Pairs = option("Whether rows with this status count.", "VALUE=count|skip", repeated=True)
    unit: Pairs = option("How many one unit holds, as in Box=12 or Box=pack_size.", "UNIT=NUMBER", repeated=True)
    alias: Pairs = option('Two names for one site, item or supplier, as in WH="Main".', "NAME=NAME", repeated=True)


@dataclass(frozen=True)
class CostAnswers(Answers):
    """For the commands that read costs too."""

    exchange_rate: Pairs = option("What a currency is worth in yours, as in EUR=0.85.", "CODE=RATE", repeated=True)
