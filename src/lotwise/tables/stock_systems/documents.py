"""A document with its lines, as both systems import it."""

from collections.abc import Mapping

import pandas as pd


def with_one_head(
    lines: pd.DataFrame, keys: list[str], head: Mapping[str, object], rows: Mapping[str, object]
) -> pd.DataFrame:
    """A document's further lines leave its own cells empty."""
    table = pd.DataFrame({**head, **rows}, lines.index).astype(dict.fromkeys(head, object))
    table.loc[lines.duplicated(keys), list(head)] = ""
    return table.iloc[lines.groupby(keys, sort=False).ngroup().argsort(kind="stable")].reset_index(drop=True)
