"""Finds questions by name."""

from trilemma.schemes.questions.base import Question
from trilemma.schemes.questions.discovery import Discovery
from trilemma.schemes.questions.histogram import Histogram
from trilemma.schemes.questions.mean import Mean

QUESTIONS: list[type[Question]] = [
    Histogram,
    Mean,
    Discovery,
]


def question_named(name: object) -> type[Question]:
    for question in QUESTIONS:
        if question.name == name:
            return question
    names = ", ".join(question.name for question in QUESTIONS)
    raise ValueError(f"this trilemma has no question {name!r}; choose from {names}")
