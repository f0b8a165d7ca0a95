"""The ways in which a check can end without a theorem."""


class Unreadable(Exception):
    """The file is not a certificate."""


class Rejected(Exception):
    """The certificate is malformed, or Coq did not prove its claim."""


class NotCovered(Exception):
    """The certificate has something that the specification or the translation does not know."""


class CannotRun(Exception):
    """Coq is missing, or failed for a reason that says nothing about the claim."""
