"""Model formulas. They hold only names and a fixed list of functions, so they can run no code."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Literal, NoReturn

from abundia.errors import listing
from abundia.io.limits import MAX_FORMULA_LENGTH

_TOKEN = re.compile(r"\s*(`[^`]+`|[^\W\d]\w*|[01](?![\d.])|[~+:*|()])")
_MAX_TERMS = 64
_GRAMMAR = 'Join names with +, : and *, as in "~ age + trend + log(snow) + (1 | year)"'

Process = Literal["independent", "rw", "drift", "smooth", "ar1"]
_TIME_SERIES: tuple[Process, ...] = ("rw", "drift", "smooth", "ar1")
_ABRUPT = "abrupt"
_RANDOM_FUNCTIONS = (*_TIME_SERIES, _ABRUPT)


@dataclass(frozen=True, order=True)
class Variable:
    name: str
    logged: bool = False

    def __str__(self) -> str:
        return f"log({self.name})" if self.logged else self.name


Term = tuple[Variable, ...]


@dataclass(frozen=True)
class RandomTerm:
    groups: tuple[str, ...]
    """One effect for each combination of these factors."""
    by: tuple[str, ...] = ()
    """Each combination of these has effects, and an SD, of its own."""
    process: Process = "independent"
    abrupt: bool = False
    """Whether its changes have heavy tails: most are small, and a few are very large."""

    @property
    def walks(self) -> bool:
        """Whether each effect is the one before plus a step, with no mean to return to."""
        return self.process in ("rw", "drift", "smooth")


@dataclass(frozen=True)
class Formula:
    """A baseline is always implied, so `fixed` never holds the intercept."""

    fixed: tuple[Term, ...]
    random: tuple[RandomTerm, ...]

    @property
    def names(self) -> list[str]:
        """Every variable in its fixed and random terms."""
        fixed = [variable.name for term in self.fixed for variable in term]
        return list(
            dict.fromkeys([*fixed, *(name for term in self.random for name in (*term.groups, *term.by))])
        )

    @property
    def drifts(self) -> bool:
        """Whether it allows a lasting change over the years."""
        names = {variable.name for term in self.fixed for variable in term}
        walks = any(term.walks and "year" in term.groups for term in self.random)
        return walks or bool(names & {"trend", "year"})


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Raises ValueError, with the remedy, for anything that is not a formula."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(f"the formula is longer than {MAX_FORMULA_LENGTH} characters. Shorten it")
    tokens, position = [], 0
    while text[position:].strip():
        if not (match := _TOKEN.match(text, position)):
            raise ValueError(f"{text[position:].strip()[:20]!r} cannot be part of a formula. {_GRAMMAR}")
        tokens.append(match[1])
        position = match.end()
    return _Parser(tokens).formula()


class _Parser:
    """Recursive descent over the tokens of one formula."""

    def __init__(self, tokens: list[str]) -> None:
        # The next token is last. An empty string marks the end of the formula.
        self._stack = ["", *reversed(tokens)]

    def formula(self) -> Formula:
        self._accept("~")
        fixed: dict[frozenset[Variable], Term] = {}
        random: dict[frozenset[str], RandomTerm] = {}
        has_baseline = True
        while True:
            if self._stack[-1] == "(" or any(self._stack[-2:] == ["(", name] for name in _RANDOM_FUNCTIONS):
                term = self._random_term()
                if random.setdefault(frozenset((*term.groups, *term.by, term.process)), term) is not term:
                    raise ValueError(
                        f"the random effect of {':'.join(term.groups)} is there twice. Remove one"
                    )
            elif self._accept("0"):
                has_baseline = False
            elif not self._accept("1"):
                fixed |= {frozenset(term): term for term in self._crossed_terms()}
            if not self._accept("+"):
                break
        if self._stack[-1]:
            self._raise_unexpected()
        if not has_baseline and not fixed:
            raise ValueError('a rate needs a baseline, so "0" must come with a term such as age. Write "~ 1"')
        return Formula(tuple(sorted(fixed.values(), key=len)), tuple(random.values()))

    def _crossed_terms(self) -> list[Term]:
        terms = [self._term()]
        while self._accept("*"):
            other = self._term()
            terms = [*terms, other, *(tuple(dict.fromkeys(a + b)) for a, b in product(terms, [other]))]
            if len(terms) > _MAX_TERMS:
                raise ValueError("the formula crosses too many variables. Simplify it")
        return terms

    def _term(self) -> Term:
        variables = [self._variable()]
        while self._accept(":"):
            variables.append(self._variable())
        return tuple(dict.fromkeys(variables))

    def _variable(self) -> Variable:
        name = self._name()
        if not self._accept("("):
            return Variable(name)
        if name != "log":
            raise ValueError(
                f"{name}() is not allowed in a formula. The only functions are log, "
                f"{listing(_RANDOM_FUNCTIONS)}"
            )
        variable = Variable(self._name(), logged=True)
        self._expect(")")
        return variable

    def _random_term(self) -> RandomTerm:
        if not self._accept(_ABRUPT):
            return self._normal_term()
        if not any(self._stack[-3:] == ["(", name, "("] for name in _TIME_SERIES):
            return replace(self._normal_term(), abrupt=True)
        self._expect("(")
        term = self._normal_term()
        self._expect(")")
        return replace(term, abrupt=True)

    def _normal_term(self) -> RandomTerm:
        process: Process = next((name for name in _TIME_SERIES if self._accept(name)), "independent")
        self._expect("(")
        if self._accept("0"):
            self._expect("+")
        by = () if self._accept("1") else self._names()
        if by and process != "independent" and self._accept(")"):
            return RandomTerm(by, (), process)
        self._expect("|")
        groups = self._names()
        self._expect(")")
        return RandomTerm(groups, tuple(name for name in by if name not in groups), process)

    def _names(self) -> tuple[str, ...]:
        names = [self._name()]
        while self._accept(":"):
            names.append(self._name())
        return tuple(dict.fromkeys(names))

    def _name(self) -> str:
        if self._stack[-1] in ("", *"01~+:*|()"):
            self._raise_unexpected()
        return self._stack.pop().strip("`")

    def _accept(self, token: str) -> bool:
        """Consume the next token if it is this one."""
        if self._stack[-1] != token:
            return False
        self._stack.pop()
        return True

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            self._raise_unexpected()

    def _raise_unexpected(self) -> NoReturn:
        problem = f'"{self._stack[-1]}" is out of place' if self._stack[-1] else "the formula ends too soon"
        raise ValueError(f"{problem}. {_GRAMMAR}")
