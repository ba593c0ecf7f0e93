"""`every(interval, first=)`: how a clock is written that runs in all states and starts again."""

from rpgt.laws.law import Law, Parametric
from rpgt.laws.named import Deterministic
from rpgt.numerics.expression import Expression


class Every(Parametric):
    """The law of the interval, and that of the time to the first end if it is another."""

    family = "every"

    def __init__(self, interval: Law, first: Law | None = None) -> None:
        super().__init__()
        self.interval, self.first = interval, first

    def expressions(self) -> list[Expression]:
        return [*self.interval.expressions(), *(self.first.expressions() if self.first else ())]

    @property
    def has_text(self) -> bool:
        return all(getattr(law, "has_text", True) for law in (self.interval, self.first))

    def __repr__(self) -> str:
        first = f", first={in_short(self.first)}" if self.first else ""
        return f"every({in_short(self.interval)}{first})"

    def _key(self) -> tuple[object, ...]:
        return self.family, self.interval, self.first


def in_short(law: Law) -> str:
    """A fixed delay by its length alone."""
    return str(law.expressions()[0] if isinstance(law, Deterministic) else law)
