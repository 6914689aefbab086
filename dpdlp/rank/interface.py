"""What a driver can ask of its ranks, wherever they live."""

from collections.abc import Sequence
from typing import Any, Protocol

from dpdlp.control.stop import Stop


class Team(Protocol):
    size: int
    is_remote: bool

    @property
    def is_broken(self) -> bool:
        """Whether a call has failed or was cut short, after which the ranks can only be closed."""
        ...

    def call(self, method: str, *arguments: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Call a `Rank` method on all ranks at once, each with its own last argument if given."""
        ...

    def send(self, rank: int, value: Any) -> Any:
        """Something that stands for a large value in that rank's arguments."""
        ...

    def rest(self) -> None:
        """Let other solves use the workers, while the ranks keep what they hold."""
        ...

    def resume(self, stop: Stop) -> None:
        """End a rest, for work that this `stop` governs."""
        ...

    def close(self) -> None:
        """End the ranks and free all that they hold."""
        ...
