"""From a front end to a bank: bands, taps and scaling."""

from tauscope.model.design.choice import Design, aliasing_warning, design_bank, restructured

__all__ = ["Design", "aliasing_warning", "design_bank", "restructured"]
