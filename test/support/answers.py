"""A verdict as its owner reads it."""

from afd_ros.views.answer import answer_of


def said(verdict, problem=None):
    answer = answer_of(verdict, problem)
    rows = answer.cleared.rows if answer.cleared else []
    return " ".join([answer.paragraph(), *(": ".join(row) + "." for row in rows)])
