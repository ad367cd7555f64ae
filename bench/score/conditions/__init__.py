"""What may happen to a measurement. Each condition changes an instrument's usual scene."""

# Each lists its conditions as it is imported, and the rows keep this order.
from score.conditions import exact, common, slow_adc, gauge, sonar, radio, sweeps  # isort: skip
from score.conditions.listing import CONDITIONS, Condition

__all__ = [
    "CONDITIONS",
    "Condition",
    "common",
    "exact",
    "gauge",
    "radio",
    "slow_adc",
    "sonar",
    "sweeps",
]
