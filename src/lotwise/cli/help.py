"""A command's help in groups, so that the first screen has what a new user needs."""

from typing import Any

from typer.core import TyperCommand

_GROUPS = {
    "Start here": "history items stock open_orders hub fill_rate horizon out save_settings replan split against",
    "Suppliers, costs and limits": "suppliers price_breaks sources receipts cash firm constants fill_rate_of weigh_by "
    "floor budget",
    "Answers to its questions": "column status unit alias exchange_rate dates decimal encoding sheet keep today",
    "Which sales count": "where since until in_stock missing returns sales_sign every",
    "The history's columns, where they are not recognised": "item site period quantity count carry",
    "What you know of demand": "events customer_orders driver coming forecast forecast_column",
}


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        groups = {"Arguments": ["problem"]} | {title: names.split() for title, names in _GROUPS.items()}
        for title, names in (groups | {"Other": list(records)}).items():
            if rows := [records.pop(name) for name in names if name in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)
