"""The nearest reflector under the surface."""

from tauscope.model.thickness.choice import Wall
from tauscope.model.thickness.echoes import Echoes

_WEAKEST = 0.15  # of the back wall's echo
_APART = 1.5  # cells from the surface's echo and from the back wall's


def nearest_reflector(echoes: Echoes, wall: Wall, spacing: float) -> float:
    """Its time after the surface, where the back wall's is `spacing`."""
    back = wall.backs[0]
    depths = spacing + echoes.times - echoes.arrivals[back]
    is_flaw = echoes.is_reflector & (echoes.heights > _WEAKEST * echoes.heights[back])
    is_flaw &= (depths > 2 * _APART) & (depths < spacing - _APART)
    return min([spacing, *wall.others, *depths[is_flaw].tolist()])
