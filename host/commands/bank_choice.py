"""What `tauscope design` says of the choice between the full and the polyphase bank."""

from typing import Any

from tauscope.boards.plan import polyphase_offer
from tauscope.hdl.core.folding import Folding
from tauscope.model.bank.design import Design, restructured
from tauscope.model.bank.prediction import predict
from tauscope.model.prefixes import quantity


def choice_facts(design: Design) -> dict[str, Any]:
    """`alternative` is the full bank of a polyphase setup, or the polyphase bank of a setup that
    it would fit on more boards."""
    structure = design.bank.shape.structure
    other, boards = polyphase_offer(design)
    if structure == "polyphase":
        other = restructured(design, "full")
    if other is None:
        return {"structure": structure, "alternative": None}
    alternative = {
        "structure": other.bank.shape.structure,
        "error_floor": predict(other).floor,
        "multiplications": Folding(other.bank.shape).products / design.setup.period,
        "more_boards": boards,
    }
    return {"structure": structure, "alternative": alternative}


def choice_rows(design: Design, facts: dict[str, Any]) -> list[tuple[str, str]]:
    """For facts that hold those above, `error_floor` and `multiplications`."""
    if not (other := facts["alternative"]):
        return []
    floor = other["error_floor"]
    error = f"{quantity(floor, 's', 3)} ({floor / design.setup.period:.2g} T)"
    ratio = other["multiplications"] / facts["multiplications"]
    if other["structure"] == "full":
        cost = f"would leave {error} for gains that change every period"
        return [("full bank", f"{cost}, and take {ratio:.2g} times the products")]
    offer = f'`structure = "polyphase"` in [bank] also fits {", ".join(other["more_boards"])}'
    cost = f"it takes {ratio:.0%} of the products, and its error floor is {error}"
    return [("polyphase", f"{offer}; {cost}")]
