"""Which columns of another library's table hold the objectives, the runs and the violation."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxmo.core.checks import unknown

RUN_TITLES = ("seed", "run", "runid", "set", "repetition", "trial")
_VIOLATION_TITLES = ("violation", "cv")
_INDEX_TITLES = ("", "unnamed:0", "index")
_NUMBERED = re.compile(r"(?:f|obj|objective|values?)(\d+)")
_MINUS = re.compile(r"-\s*|(neg|negative|negated|minus)[\s_-]+", re.I)
_UNIT = re.compile(r"\s*(\(.*\)|\[(?!\d+\]).*\]|\s/.*|,.*|\sin\s.*)$")


class Column(NamedTuple):
    place: int
    sign: int = 1


@dataclasses.dataclass
class Header:
    """`titles` are empty in a file without any. `names` and `variables` are the problem's."""

    titles: list[str]
    names: Sequence[str]
    variables: Sequence[str]

    def knows(self, given: Sequence[str]) -> bool:
        """Whether it holds a `given` title, or one that the problem or the runs would have."""
        known = {*RUN_TITLES, "f1", *map(plain, [*self.names, *given])}
        return any(plain(form) in known for title in self.titles for form in (title, _bare(title)))

    def names_objectives(self) -> bool:
        return any(map(self._named, self.names))

    def given(self, column: str | int) -> Column:
        """The column that a user named: by title or by number from 1, perhaps after a minus."""
        text = str(column).strip()
        for wanted, sign in [(text, 1), *[(text[1:], -1)] * text.startswith("-")]:
            found = [] if isinstance(column, int) else self._titled(wanted, str, _signed)
            if len(found) > 1:
                raise ValueError(f"{len(found)} columns are titled {wanted!r}; give its number")
            if found:
                return Column(found[0], sign)
            if wanted.isdecimal() and 1 <= int(wanted) <= len(self.titles):
                return Column(int(wanted) - 1, sign)
        valid = [title or str(i + 1) for i, title in enumerate(self.titles)]
        raise ValueError(unknown("column", text, valid))

    def objectives(self, maximize: Sequence[bool]) -> list[Column]:
        n_obj = len(self.names)
        has_own_names = list(self.names) != [f"f{i + 1}" for i in range(n_obj)]
        named = [self._named(name) if has_own_names else None for name in self.names]
        if len({column.place for column in named if column}) == n_obj:
            return list(filter(None, named))
        own = [column.place for column in named if column]
        rest = [
            i
            for i in self._free(own)
            if plain(self.titles[i]) not in (*RUN_TITLES, *_VIOLATION_TITLES)
        ]
        numbered = sorted(
            (int(m[1]), i) for i in rest if (m := _NUMBERED.fullmatch(plain(_bare(self.titles[i]))))
        )
        if numbered:
            places = [i for _, i in numbered] if len(dict(numbered)) == len(numbered) else []
        else:
            places = sorted(
                own
                + [
                    i
                    for i in rest
                    if plain(self.titles[i]) not in _INDEX_TITLES or not any(self.titles)
                ]
            )
            mentions = [
                [i for i in places if _mentions(self.titles[i], name)] for name in self.names
            ]
            if all(len(found) == 1 for found in mentions) and len(set().union(*mentions)) == len(
                places
            ):
                places = [i for (i,) in mentions]
            elif any(
                found and place not in found for found, place in zip(mentions, places, strict=False)
            ):
                places = []
        is_in_order = all(c is None or c.place == i for c, i in zip(named, places, strict=False))
        if len(places) != n_obj or not is_in_order:
            raise ValueError(
                f"it is unclear which of its {len(self.titles)} columns are the objectives "
                f"({', '.join(self.names)}); name them in that order with --columns"
            )
        columns = [
            c or Column(i, -1 if _MINUS.match(self.titles[i]) else 1)
            for c, i in zip(named, places, strict=True)
        ]
        for column, by_name, is_maximised in zip(columns, named, maximize, strict=True):
            if column.sign < 0 and not (by_name or is_maximised):
                raise ValueError(
                    f"the sign of the column {self.titles[column.place]!r} is ambiguous; give its "
                    "number in --columns, after a minus if it is to be turned"
                )
        return columns

    def runs(self, taken: Sequence[int]) -> list[int]:
        return self._with_titles(RUN_TITLES, taken)

    def violations(self, taken: Sequence[int]) -> list[int]:
        return self._with_titles(_VIOLATION_TITLES, taken)

    def groups(self, taken: Sequence[int]) -> list[int]:
        """Columns that may put several algorithms or problems in one file."""
        return self._with_titles(("algorithm", "problem"), taken)

    def describe(self, column: Column) -> str:
        title = self.titles[column.place]
        return (
            "minus " * (column.sign < 0)
            + f"column {column.place + 1}"
            + f" ({title})" * bool(title)
        )

    def _with_titles(self, wanted: Sequence[str], taken: Sequence[int]) -> list[int]:
        free = self._free(taken)
        return [i for title in wanted for i in free if plain(self.titles[i]) == title]

    def _free(self, taken: Sequence[int]) -> list[int]:
        """The columns that are neither taken nor a variable's. R calls any column X1 and so on."""
        forms = {
            name: [str] if re.fullmatch(r"x\d+", name) else [str, plain] for name in self.variables
        }
        variables = {i for name in forms for i in self._titled(name, *forms[name])}
        return [i for i in range(len(self.titles)) if i not in variables and i not in taken]

    def _named(self, name: str) -> Column | None:
        others = {*self.variables, *self.names} - {name}
        for form in (
            str,
            _signed,
            lambda title: _signed(_UNIT.sub("", title)),
            lambda t: plain(_bare(t)),
        ):
            found = [i for i in self._titled(name, form) if self.titles[i] not in others]
            if len(found) > 1:
                raise ValueError(
                    f"it is unclear which of {len(found)} columns is {name}; use --columns"
                )
            if found:
                is_turned = bool(_MINUS.match(self.titles[found[0]])) != bool(_MINUS.match(name))
                return Column(found[0], -1 if is_turned else 1)
        return None

    def _titled(self, name: str, *forms: Callable[[str], str]) -> list[int]:
        """The columns of that name, under the first of the forms that finds any."""
        found = (
            [i for i, title in enumerate(self.titles) if title and form(title) == form(name)]
            for form in forms
        )
        return next(filter(None, found), [])


def plain(title: str) -> str:
    return re.sub(r"[\s_\-\[\]\"]", "", title.casefold())


def _signed(title: str) -> str:
    return "-" * title.startswith("-") + plain(title)


def _bare(title: str) -> str:
    """Without its sign and its unit."""
    minus = _MINUS.match(title)
    return _UNIT.sub("", title[minus.end() if minus else 0 :]) or title


def _mentions(title: str, name: str) -> bool:
    words, wanted = (
        set(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold()))
        for text in (title, _bare(name))
    )
    return bool(wanted) and wanted <= words
