"""Booked customer orders in today's decisions: they leave the stock on their due dates, for certain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.demand.layers import booked_by_period, less_what_is_booked
from lotwise.formulations.inputs.stock import Stock, dated, first_units, total_before, total_by
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.policy.ordering_inputs import OrderingInputs, moved_to_the_shelves


def with_customer_orders(
    inputs: OrderingInputs, held: Stock, orders: pd.DataFrame, now: float
) -> tuple[OrderingInputs, Stock]:
    """The forecast without them, and the stock with them. `now` is today's position."""
    if not len(orders):
        return inputs, held
    forecast = less_what_is_booked(
        inputs.forecast,
        moved_to_the_shelves(inputs.problem, booked_by_period(orders, inputs.forecast.rates.shape, now)),
    )
    time = (orders["due"] - now).clip(lower=0) * forecast.period
    booked = dated(orders["node"], time, orders["quantity"] - orders["reserved"])
    return replace(inputs, forecast=forecast), replace(held, booked=booked[booked["quantity"] > 0])


def balances(held: Stock) -> np.ndarray:
    """For each booked order: what has arrived by its day, less what is booked up to it."""
    arrived = total_by(held.arrivals, held.booked["node"].to_numpy(), held.booked["time"].to_numpy())
    return arrived - held.booked.groupby("node")["quantity"].cumsum().to_numpy()


def with_stock_set_aside(inputs: OrderingInputs, held: Stock) -> Stock:
    """What booked orders need before a new order could come is reserved, so that it is not shipped or moved away."""
    if not len(booked := held.booked):
        return held
    nodes, needed = booked["node"].to_numpy(), np.zeros(len(held.on_hand))
    is_soon = booked["time"].to_numpy() < inputs.problem.by_node("lead_time")[nodes] - 1e-9
    np.maximum.at(needed, nodes, -balances(held) * is_soon)
    reserved = np.minimum(needed, (held.on_hand - held.backorders).clip(0))
    left = booked.assign(quantity=booked["quantity"] - first_units(booked, reserved))
    return replace(held, on_hand=held.on_hand - reserved, booked=left)


def passed_up(
    inputs: OrderingInputs, booked: pd.DataFrame, in_time: np.ndarray, spare: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """A site's later orders as its hubs must meet them, and how much of each node's `spare` stock they take first."""
    parent, found, used = inputs.problem.parent, [dated()], np.zeros(len(spare))
    while len(
        booked := booked[(booked["time"] >= in_time[booked["node"]] - 1e-9) & (parent[booked["node"]] != OUTSIDE)]
    ):
        nodes = booked["node"].to_numpy()
        time, own = booked["time"].to_numpy() - in_time[nodes], first_units(booked, (spare - used).clip(0))
        used += np.bincount(nodes, own * (time < in_time[parent[nodes]]), len(used))
        found.append(booked := dated(parent[nodes], time, booked["quantity"].to_numpy() - own).sort_values("time"))
    return pd.concat(found, ignore_index=True), used


def uncovered(position: np.ndarray, booked: pd.DataFrame, in_time: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The units due before these `times` that have no stock or order. `position` counts those due `in_time`."""
    due = total_before(booked, times)
    return np.clip(due - total_before(booked, in_time) - position, 0, due)
