"""Whether an object still runs its library's code."""

from ....kernel.errors import InputError


def behaves_as(model: object, methods: tuple[str, ...], package: str) -> str:
    """The name of the library's class whose code runs for this object. A subclass may have changed that."""
    owners = [kind for kind in type(model).__mro__ if any(name in vars(kind) for name in methods)]
    if any(name in vars(model) for name in methods) or (owners and not owners[0].__module__.startswith(package)):
        raise InputError(f"it has a {methods[0]}() of its own, which cannot be read. Export the model to ONNX.")
    return (owners[0] if owners else type(model)).__name__


def comes_from(value: object, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)
