"""The ways in which the kernel declines to answer."""


class RigorError(Exception):
    """Base of every error that rigor raises on purpose."""


class InputError(RigorError, ValueError):
    """A problem, network, option or file is malformed. The message names the place."""


class ExpressionError(InputError):
    """The arguments are the place and the cause in words, and then the text and the column at fault."""

    def __str__(self) -> str:
        return f"{self.args[0]}{self.args[1]}"


class UndecidableError(RigorError, TypeError):
    """The intervals in a comparison overlap, so it is neither certainly true nor false."""


class EnclosureError(RigorError, ArithmeticError):
    """No enclosure was proved. This never shows that a requirement is broken."""


class DomainError(EnclosureError, ValueError):
    """An argument may lie outside the domain of its function."""


class MagnitudeError(EnclosureError, OverflowError):
    """A number outgrew the range that the kernel holds."""


class StepError(EnclosureError):
    """No solution of the ODE was proved to exist over a step."""


class DecisionError(EnclosureError):
    """A jump may or may not be taken. The second argument lists the decisions that leave it open."""

    def __str__(self) -> str:
        return str(self.args[0])


class LandingError(EnclosureError):
    """A set is not shown to lie within a node."""


class EmptyError(EnclosureError):
    """What a branch assumes contradicts its bounds, so no run takes it."""


class CertificateError(RigorError):
    """A certificate does not prove its claim."""


class TimeLimitError(RigorError):
    """The time allowed has run out."""
