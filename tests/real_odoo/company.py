"""A made-up garden centre, run in Odoo's shell. It prints two API keys: a buyer's, and one with no rights."""

import datetime as dt
import json
import random

from odoo.fields import Command

random.seed(0)
env = globals()["env"]
env = env(user=env.ref("base.user_admin").id, context={"tracking_disable": True})
now = dt.datetime.now().replace(hour=9, minute=0, second=0, microsecond=0)
company = env.company
company.name = "Greenhouse"
switches = ("group_uom", "group_product_variant", "group_stock_multi_locations", "group_stock_adv_location")
env["res.config.settings"].create(dict.fromkeys(switches, True)).execute()

hub = env["stock.warehouse"].search([])
hub.name = "Central Depot"
shop = env["stock.warehouse"].create({"name": "Île Shop", "code": "ILE", "resupply_wh_ids": hub.ids})
piece, kilogram = env.ref("uom.product_uom_unit"), env.ref("uom.product_uom_kgm")
tray = env["uom.uom"].create({"name": "Tray of 6", "relative_uom_id": piece.id, "relative_factor": 6})
euro = env.ref("base.EUR")
euro.write({"active": True, "rate_ids": [Command.clear(), Command.create({"name": "2020-01-01", "rate": 0.8})]})
grower, potter = env["res.partner"].create([{"name": "Pépinière Sud"}, {"name": "Clay Works"}])
customers = env.ref("stock.stock_location_customers")
weekly = {}


def product(name, code, sells, prices, unit=piece, colours=()):
    values = {"name": name, "is_storable": True, "uom_id": unit.id, "seller_ids": list(map(Command.create, prices))}
    if colours:
        colour = env["product.attribute"].create(
            {"name": "Colour", "value_ids": [Command.create({"name": each}) for each in colours]}
        )
        values["attribute_line_ids"] = [Command.create({"attribute_id": colour.id, "value_ids": colour.value_ids.ids})]
    variants = env["product.template"].create(values).product_variant_ids
    variants.write({"default_code": code, "standard_price": 2})
    weekly.update(dict.fromkeys(variants, sells))
    return variants


by_the_tray = {"partner_id": grower.id, "product_uom_id": tray.id, "delay": 7}
basil = product(
    "Basil", "BASIL", 60, [by_the_tray | {"min_qty": 2, "price": 9}, by_the_tray | {"min_qty": 30, "price": 7.2}]
)
seed = product(
    "Grass seed",
    "+SEED",
    20,
    [{"partner_id": grower.id, "price": 4, "delay": 14, "product_uom_id": kilogram.id}],
    kilogram,
)
in_euros = {"partner_id": potter.id, "price": 5, "discount": 20, "currency_id": euro.id, "delay": 10}
pots = product("Pot", False, 10, [in_euros], colours=("Grey", "Terracotta"))
env["product.product"].create({"name": "Delivery", "type": "service"})


def transfer(warehouse, when, quantities, source, target):
    ends = {"location_id": source.id, "location_dest_id": target.id}
    moves = [
        Command.create({"product_id": each.id, "product_uom_qty": units, "date": when} | ends)
        for each, units in quantities.items()
    ]
    picking = env["stock.picking"].create({"picking_type_id": warehouse.out_type_id.id, "move_ids": moves} | ends)
    picking.action_confirm()
    return picking


def complete(picking, when, share=1.0):
    for move in picking.move_ids:
        move.write({"quantity": move.product_uom_qty * share, "picked": True})
    picking._action_done()
    picking.move_ids.date = picking.move_line_ids.date = when


for warehouse in (hub, shop):
    for week in range(12, 0, -1):
        sold = {each: random.randint(units * 3 // 4, units * 5 // 4) for each, units in weekly.items()}
        when = now - dt.timedelta(weeks=week, days=-week % 3)
        complete(transfer(warehouse, when, sold, warehouse.lot_stock_id, customers), when)
        for each, units in sold.items():
            env["stock.quant"]._update_available_quantity(each, warehouse.lot_stock_id, units)
for each, units in weekly.items():
    env["stock.quant"]._update_available_quantity(each, hub.lot_stock_id, 3 * units)
transfer(hub, now + dt.timedelta(days=20), {seed: 150}, hub.lot_stock_id, customers)

placed = now - dt.timedelta(days=9)
line = {"product_id": basil.id, "product_qty": 8, "product_uom_id": tray.id, "date_planned": now + dt.timedelta(days=2)}
order = env["purchase.order"].create({"partner_id": grower.id, "order_line": [Command.create(line)]})
order.button_confirm()
order.date_approve = placed
complete(order.picking_ids, placed + dt.timedelta(days=7), share=0.5)
rule = {
    "product_id": basil.id,
    "location_id": hub.lot_stock_id.id,
    "product_min_qty": 1,
    "product_max_qty": 2,
    "trigger": "manual",
}
env["stock.warehouse.orderpoint"].create([rule | {"active": False}, rule | {"product_id": seed.id}])

other = env["res.company"].create({"name": "Sister Firm"})
theirs = env["stock.warehouse"].sudo().search([("company_id", "=", other.id)])
theirs = theirs or env["stock.warehouse"].sudo().create({"name": "Sister", "code": "SIS", "company_id": other.id})
env["stock.quant"].sudo().with_company(other)._update_available_quantity(basil, theirs.lot_stock_id, 9000)


def key_of(login, *groups):
    rights = [env.ref(name).id for name in ("base.group_user", *groups)]
    values = {"name": login, "login": login, "email": f"{login}@example.com", "group_ids": rights}
    user = env["res.users"].create(values | {"company_ids": (company | other).ids, "company_id": company.id})
    return env["res.users.apikeys"].with_user(user).sudo()._generate(None, "test", now + dt.timedelta(days=2))


keys = {"buyer": key_of("buyer", "stock.group_stock_manager", "purchase.group_purchase_user"), "guest": key_of("guest")}
env.cr.commit()
print(json.dumps(keys))
