"""The base class of models, transforms and schemes."""

import dataclasses


class Specification:
    """A frozen dataclass that prints as the shortest call that makes it."""

    def __repr__(self) -> str:
        if not dataclasses.is_dataclass(self):  # a user's subclass
            return type(self).__name__
        arguments: list[str] = []
        is_positional = True
        for item in dataclasses.fields(self):
            value = getattr(self, item.name)
            if item.default is dataclasses.MISSING and is_positional:
                arguments.append(repr(value))
            elif value != item.default:
                is_positional = False
                arguments.append(f"{item.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"
