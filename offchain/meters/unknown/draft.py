"""The description of an unknown table, as far as its headers have shown it."""

import json
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Draft:
    """A description so far. What is in doubt stands in it as "?", with a hint."""

    keys: dict[str, Any] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def doubt(self, problem: str, key: str, hint: str, value: object = "?") -> None:
        self.doubts.append(problem)
        self.keys[key], self.hints[key] = value, hint

    def __str__(self) -> str:
        lines = ["[layouts.mine]"]
        for key, value in self.keys.items():
            shown = value[0] if isinstance(value, list) and len(value) == 1 else value
            hint = f"  # {self.hints[key]}" if key in self.hints else ""
            lines.append(f"{key} = {json.dumps(shown, ensure_ascii=False)}{hint}")
        return "\n".join(lines)
