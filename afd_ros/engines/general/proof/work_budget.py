"""Limits work without a clock, so that a seed still repeats its plan."""

from dataclasses import dataclass


@dataclass
class WorkBudget:
    left: float

    def affords(self, cost: float) -> bool:
        """Spends `cost` if that much is left."""
        if enough := cost <= self.left:
            self.left -= cost
        return enough
