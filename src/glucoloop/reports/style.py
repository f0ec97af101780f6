"""How a reader wants the figures: in which unit, and with which average."""

import re
from dataclasses import dataclass
from typing import Any

from glucoloop.data.glucose_levels import MGDL_PER_MMOL

_LEVEL = re.compile(r"\b(20|54|69|70|140|180|181|250|600)\b")
_RANGE_ENDS_MMOL = {"69": "3.8", "181": "10.1"}  # as the consensus prints them


@dataclass(frozen=True)
class Style:
    mmol: bool = False
    median: bool = False

    @property
    def unit(self) -> str:
        return "mmol/L" if self.mmol else "mg/dL"

    def glucose(self, mgdl: Any) -> Any:
        return mgdl / MGDL_PER_MMOL if self.mmol else mgdl

    def words(self, text: str) -> str:
        """Our own `text`, never a user's, whose numbers are all levels of glucose in mg/dL."""
        if not self.mmol:
            return text
        text = _LEVEL.sub(
            lambda level: _RANGE_ENDS_MMOL.get(level[0], f"{self.glucose(int(level[0])):.1f}"), text
        )
        return text.replace("mg/dL", self.unit)


PLAIN = Style()
