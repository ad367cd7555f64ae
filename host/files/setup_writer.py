"""A setup as TOML text. Its tables hold only numbers, text and lists of them."""

import json
import os
from pathlib import Path
from typing import Any


def setup_text(keys: dict[str, Any], folder: Path) -> str:
    """`keys` is a dumped setup. File names are written relative to `folder`."""

    def lines(table: dict[str, Any]) -> list[str]:
        return [
            f"{key} = {json.dumps(_plain(value, folder), ensure_ascii=False)}"
            for key, value in table.items()
            if value is not None and not isinstance(value, dict)
        ]

    text = lines(keys)
    for name, table in keys.items():
        if isinstance(table, dict):
            text += ["", f"[{name}]", *lines(table)]
    return "\n".join(text) + "\n"


def _plain(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return Path(os.path.relpath(value.resolve(), folder.resolve())).as_posix()
    return value
