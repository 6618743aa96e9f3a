"""What `pull` and `push` did."""

from dataclasses import dataclass

import pandas as pd

from lotwise.results.rendering.view import Section, View
from lotwise.results.report import Report


@dataclass(kw_only=True, repr=False, eq=False)
class Pulled(Report):
    """`settings` is the file to give to `plan`."""

    company: str
    settings: str
    files: pd.DataFrame

    def _content(self) -> dict[str, object]:
        return {"company": self.company, "settings": self.settings, "files": self.files}

    def _view(self) -> View:
        next_step = {"Next": f"Run: lotwise plan {self.settings} --out plan.json"}
        return View(f"Pulled from {self.company}", {}, [Section("Files", self.files)], [], next_step)


@dataclass(kw_only=True, repr=False, eq=False)
class Pushed(Report):
    """`changes` has a row for each line or rule, with what was done to its record, or would be."""

    company: str
    written: bool
    changes: pd.DataFrame
    counts: dict[str, int]  # of records, by action

    def _content(self) -> dict[str, object]:
        return {"company": self.company, "written": self.written, "counts": self.counts, "changes": self.changes}

    def _view(self) -> View:
        counts = "; ".join(f"{action}: {count:,}" for action, count in self.counts.items()) or "none"
        summary = {"Records": f"Records: {counts}."}
        summary |= {} if self.written else {"Next": "Nothing was written. To write these, add --write."}
        title = f"Pushed to {self.company}" if self.written else f"What would be pushed to {self.company}"
        return View(title, {}, [Section("Changes", self.changes, most=200)], [], summary)
