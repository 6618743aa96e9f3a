"""The commands that exchange data with a stock system."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import lotwise
from lotwise.cli.job import job_of, pairs
from lotwise.cli.options import AsJson, flags_for
from lotwise.files.formats.text import Reader

System = Annotated[str, Argument(metavar="odoo", help="The stock system. Its API key is read from ODOO_API_KEY.")]
Url = Annotated[str, Option("--url", metavar="URL", help="Its address, such as https://odoo.example.com.")]
Database = Annotated[str, Option(metavar="NAME", help="The database.")]
Company = Annotated[str | None, Option(metavar="NAME", help="Default: the user's own.")]
Login = Annotated[str | None, Option(metavar="NAME", help="For Odoo 18: the key's user. Default: ODOO_LOGIN.")]
Timeout = Annotated[float, Option(metavar="SECONDS", help="How long to wait for each answer.")]
Firm = Annotated[Path | None, Option(metavar="FILE", help="The changes that the plan's page downloads.")]


@flags_for(Reader)
def export(
    context: typer.Context,
    policy: Annotated[
        Path, Argument(metavar="POLICY", help="A result that --out wrote, or a table with a row for each site.")
    ],
    to: Annotated[str, Option(metavar="odoo|erpnext", help="The system that will import the file.")],
    version: Annotated[int | None, Option(metavar="N", help="Its major version. Default: Odoo 18, ERPNext 15.")] = None,
    item: Annotated[str | None, Option(metavar="NAME", help="The product, where the policy names none.")] = None,
    what: Annotated[
        str, Option(metavar="rules|purchases|moves", help="A policy's rules, or a plan's purchase orders or moves.")
    ] = "rules",
    site: Annotated[
        list[str] | None, Option(metavar="OURS=THEIRS", help="A site's name there. May be repeated.")
    ] = None,
    location: Annotated[list[str] | None, Option(metavar="SITE=LOCATION", help="For Odoo. May be repeated.")] = None,
    constants: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="uom; and for ERPNext company, currency and naming_series."),
    ] = None,
    existing: Annotated[Path | None, Option(metavar="FILE", help="Odoo's export of its rules, to update them.")] = None,
    firm: Firm = None,
) -> None:
    """Write a policy's rules, or a plan's orders, as a file that a stock system imports."""
    with job_of(context) as job:
        job.report = lotwise.export(
            policy,
            to=to,
            version=version,
            item=item,
            what=what,
            sites=pairs(site, "--site"),
            locations=pairs(location, "--location"),
            constants=pairs(constants, "--set"),
            existing=existing,
            firm=firm,
            **job.given(Reader),
        )


def pull(
    system: System,
    url: Url,
    database: Database,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the tables and lotwise.toml go.")],
    company: Company = None,
    login: Login = None,
    timeout: Timeout = 120,
    as_json: AsJson = False,
) -> None:
    """Fetch sales, stock and orders from Odoo, as the tables that plan reads."""
    from lotwise.cli import console, guard, progress

    with guard.guarded(as_json):
        with progress.shown() as shown:
            report = lotwise.pull(
                system,
                url=url,
                database=database,
                out=out,
                timeout=timeout,
                progress=shown,
                company=company,
                login=login,
            )
        console.deliver(report, as_json, None)


@flags_for()
def push(
    context: typer.Context,
    system: System,
    policy: Annotated[Path, Argument(metavar="PLAN", help="A plan that --out wrote, as JSON or as its workbook.")],
    url: Url,
    database: Database,
    write: Annotated[
        bool, Option("--write", help="Write to Odoo. Without it, push only says what it would do.")
    ] = False,
    what: Annotated[
        str, Option(metavar="orders|purchases|moves|rules", help="Orders are purchases and moves.")
    ] = "orders",
    company: Company = None,
    login: Login = None,
    timeout: Timeout = 120,
    firm: Firm = None,
) -> None:
    """Make a plan's purchase orders and transfers in Odoo, as drafts; or its reordering rules."""
    with job_of(context) as job:
        job.report = lotwise.push(
            system,
            policy,
            url=url,
            database=database,
            write=write,
            what=what,
            company=company,
            login=login,
            timeout=timeout,
            progress=job.progress,
            firm=firm,
        )
