"""Warnings that code acts on. It asks for a notice's kind and subjects, and never reads its words."""

from enum import Enum


class NoticeKind(Enum):
    """Each value is the wording, with the subjects in braces."""

    ITEM_NOT_SOLVED = "Item '{item}' was not solved: {cause}"
    ITEMS_LEFT_OUT = "The total cost leaves out {count:,} of {total:,} items."
    ROWS_ADDED_UP = "{count:,} rows share a site, item and period with another, and were added up."


class Notice(str):
    """It is a `str` too, since a result's `warnings` are promised to be."""

    kind: NoticeKind
    subjects: dict[str, object]

    @classmethod
    def of(cls, kind: NoticeKind, **subjects: object) -> "Notice":
        notice = cls(kind.value.format(**subjects))
        notice.kind, notice.subjects = kind, subjects
        return notice


def is_about(warning: str, *kinds: NoticeKind) -> bool:
    return isinstance(warning, Notice) and warning.kind in kinds
