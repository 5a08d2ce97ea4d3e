"""A pod's QoS class. It stands apart from `Pod`, whose imports the watchdog has no room for."""

from enum import StrEnum


class Qos(StrEnum):
    GUARANTEED = "guaranteed"
    BURSTABLE = "burstable"
    BEST_EFFORT = "besteffort"
