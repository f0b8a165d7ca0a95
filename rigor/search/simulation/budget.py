"""How much may be simulated. Work is counted and not timed, so that a search does the same on any machine."""

_FIRST_SHARE, _LONGEST_RUN = 3.0, 20.0
_SHARE_OF_TIMEOUT = 0.2
_PER_PROVED_STEP = 0.002


class Budget:
    """In about the seconds of one core. Optimising stops once it `is_spent`, and a batch of runs at `longest_run`."""

    def __init__(self, timeout: float | None = None) -> None:
        self.longest_run = min(_LONGEST_RUN, _SHARE_OF_TIMEOUT * (timeout or float("inf")))
        self.spent, self._allowed = 0.0, min(_FIRST_SHARE, self.longest_run)

    @property
    def is_spent(self) -> bool:
        return self.spent > self._allowed

    def renew(self, steps: int) -> None:
        """For a hunt after a proof has failed, with so many steps in all."""
        self._allowed = self.spent + self.longest_run / 2 + _PER_PROVED_STEP * steps
