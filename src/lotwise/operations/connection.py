"""What `pull` and `push` share: their options, and a signed-in connection."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError, LotwiseError

if TYPE_CHECKING:
    from lotwise.odoo.client import Client


@contextmanager
def connected(
    system: str,
    url: str,
    database: str,
    login: str | None,
    timeout: float,
    progress: Progress | None,
    warnings: list[str],
) -> Iterator["Client"]:
    """The key comes from the environment alone, so that it is in no command line and no file."""
    if str(system).lower() != "odoo":
        raise InputError(f"There is a connection only to odoo, not to '{system}'. For others, use their exports.")
    try:
        from lotwise.odoo.client import Client, warnings_about
    except ModuleNotFoundError:
        raise InputError('The connection needs httpx. In lotwise\'s folder, run: pip install ".[odoo]"') from None
    if not (key := os.environ.get("ODOO_API_KEY", "").strip()):
        raise InputError("Set ODOO_API_KEY to an API key. Odoo makes one under Preferences, Account Security.")
    if not timeout > 0:
        raise InputError("`timeout=` must be greater than 0.")
    warnings += (about_the_address := warnings_about(url))
    with closing(Client(url, database, key, login or os.environ.get("ODOO_LOGIN"), timeout, progress)) as client:
        try:
            client.sign_in()
            yield client
        except LotwiseError as error:
            error.args = (" ".join([str(error), *about_the_address]),)
            raise
