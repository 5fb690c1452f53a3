"""One random outbreak in a town, beside what theory expects. main.ts runs it."""

import random

from mpmath import exp, lambertw

from town import spread


def task(contacts, ctx):
    people = ctx.shared["people"]
    # A generator of its own gives the same outbreak here as in CPython.
    infected = spread(people, contacts, random.Random(ctx.index))
    expected = 1 + lambertw(-contacts * exp(-contacts)).real / contacts
    return {"contacts": contacts, "infected": infected, "expected": round(people * float(expected))}
