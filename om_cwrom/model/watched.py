"""A LatticeGroup that reports each of its evaluations, whatever drives it."""

from collections.abc import Callable

from om_cwrom.model.group import LatticeGroup


class WatchedGroup(LatticeGroup):
    """Calls ``watcher`` after each successful run. A recorder would also be called after failed ones."""

    watcher: Callable[[LatticeGroup], None] | None = None

    def run_solve_nonlinear(self) -> None:
        super().run_solve_nonlinear()
        if self.watcher is not None:
            self.watcher(self)
