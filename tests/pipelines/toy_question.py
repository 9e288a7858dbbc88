"""A question from outside the package: what share of the users lies above a threshold?

It reads numbers as a mean does, draws one row as a histogram does, and has a keyword and a
column of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from trilemma.schemes.bounds import Bounds
from trilemma.schemes.questions.answer import Answer
from trilemma.schemes.questions.base import Question
from trilemma.schemes.questions.user_rules import DrawOne


class Sides(Answer):
    noun, label, signed = "split", "side", False

    def columns(self, positions):
        users = self.estimates.values[positions] * self.estimates.users
        return super().columns(positions) | {"users": np.rint(users)}


@dataclass(frozen=True, eq=False)
class Above(Question[Bounds]):
    name, task, size = "above", "frequency", 2
    reads, user_rule, answer = Bounds, DrawOne(), Sides

    threshold: float = 0.0

    def rows(self, cells):
        return (cells[:, 0] > self.threshold).astype(np.int32)

    def named(self, estimates):
        return replace(estimates, names=[f"≤ {self.threshold}", f"> {self.threshold}"])
