"""Formulas as Python source."""

import keyword
import re
from collections.abc import Mapping
from typing import Any

from sympy.printing.pycode import PythonCodePrinter

from rpgt.core import hints
from rpgt.core.errors import ModelError
from rpgt.laws.law_text import FAMILIES
from rpgt.laws.symbolic_transforms import LawTransform
from rpgt.numerics.symbolic import sympy

_TERMS_AT_ONCE = 200  # Python's compiler recurses along a sum


class _Printer(PythonCodePrinter):
    def __init__(self) -> None:
        super().__init__()
        self.names: dict[str, str] = {}

    def identifier(self, name: str) -> str:
        if name not in self.names:
            text = re.sub(r"\W+", "_", name.replace("'", "_prime").removesuffix(")"))
            while keyword.iskeyword(text) or text in (
                "math",
                "rpgt",
                "scipy",
                *self.names.values(),
            ):
                text += "_"
            self.names[name] = text
        return self.names[name]

    def _print(self, node: Any, **settings: Any) -> str:
        """Python for one node; a transform with no closed form becomes a call of its law."""
        if isinstance(node, LawTransform):
            order, s, *given = map(self._print, node.args)
            named = ", ".join(
                f"{key}={value}" for key, value in zip(node.keywords, given, strict=True)
            )
            if node.family in FAMILIES:
                law = f"rpgt.{FAMILIES[node.family].__name__}({named})"
            else:
                law = f"rpgt.Law.of(scipy.stats.{node.family.removeprefix('scipy.')}({named}))"
            return f"{law}.transform({s}, derivative={order})"
        if isinstance(node, sympy.Subs):
            name, order = self.identifier(node.expr.expr.func.__name__), node.expr.derivative_count
            return f"{name}({self._print(node.point[0])}, derivative={order})"
        if isinstance(node, sympy.core.function.AppliedUndef):
            return f"{self.identifier(node.func.__name__)}({self._print(node.args[0])})"
        if isinstance(node, sympy.Symbol):
            return self.identifier(node.name)
        if isinstance(node, sympy.Add) and len(node.args) > _TERMS_AT_ONCE:
            return f"math.fsum([{', '.join(map(self._print, node.args))}])"
        return "math.inf" if node is sympy.oo else str(super()._print(node, **settings))


def to_python(formulas: Mapping[str, Any]) -> str:
    """One function for each measure. All take the same arguments; a general g* is a function."""
    if any(each.has(sympy.Integral) for each in formulas.values()):
        raise ModelError(
            "these formulas have integrals over general laws, which plain Python cannot work out. "
            f"{hints.call('solve')} gives their values."
        )
    printer = _Printer()
    inputs = {symbol.name for each in formulas.values() for symbol in each.free_symbols}
    inputs |= {
        call.func.__name__
        for each in formulas.values()
        for call in each.atoms(sympy.core.function.AppliedUndef)
    }
    arguments = ", ".join(map(printer.identifier, sorted(inputs)))
    functions = [
        f"def {printer.identifier(name)}({arguments}):\n    return {printer._print(formula)}\n"
        for name, formula in formulas.items()
    ]
    modules = [
        m for m in ("math", "rpgt", "scipy.stats") if any(f"{m}." in each for each in functions)
    ]
    imports = "".join(f"import {module}\n" for module in modules)
    return "\n\n".join([imports, *functions] if imports else functions)
