"""An extension of Griffe, which reads the source for the reference, to show the real defaults.

The source alone gives `steps=Conditions.steps` where a reader needs `steps=100`, and it gives no
signature for a process, whose constructor is made when its class is.
"""

import inspect
from typing import Any

import griffe

import jaxne


class RealDefaults(griffe.Extension):
    """Takes what the source does not show from the imported package."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in jaxne.__all__ if pkg.name == "jaxne" else ():
            real = getattr(jaxne, name)
            if inspect.isfunction(real):
                _fill_in_defaults(pkg[name].final_target, inspect.signature(real))
            elif inspect.isclass(real) and jaxne.Process in real.mro()[1:]:
                pkg[name].final_target.set_member("__init__", _constructor(inspect.signature(real)))


def _fill_in_defaults(function: griffe.Function, real: inspect.Signature) -> None:
    for parameter in function.parameters:
        if isinstance(parameter.default, griffe.ExprAttribute):
            parameter.default = repr(real.parameters[parameter.name].default)


def _constructor(real: inspect.Signature) -> griffe.Function:
    parameters = (
        griffe.Parameter(
            x.name,
            kind=griffe.ParameterKind[x.kind.name.lower()],
            default=None if x.default is x.empty else repr(x.default),
        )
        for x in real.parameters.values()
        if not x.name.startswith("_")
    )
    return griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
