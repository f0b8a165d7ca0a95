"""The ways in which a check can end without a theorem."""


class Unreadable(Exception):
    """The file is not a certificate."""


class NotCovered(Exception):
    """The certificate claims something that this checker does not know how to judge."""


class Rejected(Exception):
    """The certificate is malformed, or does not establish its claim."""


class NotProved(Rejected):
    """An enclosure was too wide or left a domain. More work on the same cell may still succeed."""


class Empty(Exception):
    """The facts of a branch contradict its models, so it holds no run."""


class NotSmooth(NotProved):
    """A function has no Taylor series throughout an interval."""
