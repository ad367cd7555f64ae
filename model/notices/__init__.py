"""What tauscope says beside a result. Code matches a notice's `code`, and people read its `text`.

A warning means that the reading may be further off than its error bar says, or that something
that was asked for is missing. Anything else is a note. docs/notices.md lists every code.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from string import Formatter
from typing import Any, Literal

from tauscope.model.notices import board, echoes, inputs, setups, timing, walls
from tauscope.model.prefixes import quantity

Level = Literal["warning", "note"]

SENTENCES = {
    code: sentence
    for topic in (echoes, timing, walls, inputs, setups, board)
    for code, sentence in topic.SENTENCES.items()
}
NOTES = echoes.NOTES | inputs.NOTES | setups.NOTES | board.NOTES


@dataclass(frozen=True)
class Notice:
    """`values` are those in the text."""

    code: str
    text: str
    level: Level = "warning"
    values: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.level}: {self.text}"

    def as_note(self) -> "Notice":
        return replace(self, level="note")


class _Sentence(Formatter):
    """`{delay:4 s}` shows four digits and the unit, with a prefix."""

    def format_field(self, value: Any, spec: str) -> str:
        digits, _, unit = spec.partition(" ")
        return quantity(value, unit, int(digits)) if unit else format(value, spec)


_SENTENCE = _Sentence()


def notice(code: str, /, **values: Any) -> Notice:
    level: Level = "note" if code in NOTES else "warning"
    return Notice(code, _SENTENCE.format(SENTENCES[code], **values), level, values)


def warnings_of(notices: Iterable[Notice]) -> list[str]:
    return [each.text for each in notices if each.level == "warning"]


def notice_keys(notices: Iterable[Notice]) -> dict[str, list]:
    """As JSON has them, and stored files too."""
    notices = list(dict.fromkeys(notices))
    objects = [{"code": each.code, "text": each.text, "level": each.level} for each in notices]
    return {"warnings": warnings_of(notices), "notices": objects}


def stored_notices(warnings: Iterable[str] | None, objects: Iterable[dict] | None) -> list[Notice]:
    """From the two `notice_keys`. Files from before there were codes have only the warnings."""
    found = [
        Notice(
            str(each["code"]), str(each["text"]), "note" if each["level"] == "note" else "warning"
        )
        for each in objects or ()
    ]
    known = warnings_of(found)
    return found + [notice("recorded", text=text) for text in warnings or () if text not in known]
