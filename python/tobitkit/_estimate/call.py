"""The user's call, kept so that it can be changed, run again and printed."""

import json
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Function: TypeAlias = Callable[..., object]


class _Given(str):
    """An option that came as an array, by the name under which the fit's table keeps it."""


def _positional(function: Function) -> tuple[str, ...]:
    """The arguments between the data and the options."""
    return function.__code__.co_varnames[1 : function.__code__.co_argcount]


def _options(function: Function) -> tuple[str, ...]:
    code = function.__code__
    return code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]


def _defaults(function: Function) -> Mapping[str, object]:
    return function.__kwdefaults__ or {}


def _literal(option: str, value: object) -> str:
    if isinstance(value, _Given):
        return option
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return repr(float(value)).replace("inf", 'float("inf")')
    return repr(value)


@dataclass(frozen=True)
class Call:
    """A public function with its arguments, less the data, the threads and all defaults."""

    function: Function
    arguments: Mapping[str, object]

    @classmethod
    def of(cls, function: Function, given: Mapping[str, object]) -> "Call":
        """`given` is the function's `locals()`; names that it does not take are passed over."""
        defaults, arguments = _defaults(function), {}
        for name in (*_positional(function), *_options(function)):
            if name not in given or name == "threads":
                continue
            value = given[name]
            if isinstance(value, np.generic):
                value = value.item()
            if not (value is None or isinstance(value, str | numbers.Number)):
                value = _Given(f"({name})")
            if name not in defaults or value != defaults[name]:
                arguments[name] = value
        return cls(function, arguments)

    def takes(self, option: str) -> bool:
        return option in _options(self.function)

    def text(self, argument: str = "formula") -> str:
        return str(self.arguments[argument])

    def changed(self, **changes: object) -> "Call":
        return self.to(self.function, **changes)

    def without(self, *options: str) -> "Call":
        return Call(self.function, {k: v for k, v in self.arguments.items() if k not in options})

    def to(self, function: Function, **changes: object) -> "Call":
        """A call of another function, with those arguments that it takes too."""
        assert changes.keys() <= {*_positional(function), *_options(function)}, changes
        return Call.of(function, {**self.arguments, **changes})

    def run(self, data: object, threads: object = None) -> object:
        return self.function(data, **self.arguments, threads=threads)

    def __str__(self) -> str:
        """To paste, where the data are called df and an array is called as its option is."""
        positional = _positional(self.function)
        parts = [
            ("" if name in positional else f"{name}=") + _literal(name, value)
            for name, value in self.arguments.items()
        ]
        return f"tk.{self.function.__name__}({', '.join(['df', *parts])})"
