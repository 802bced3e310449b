"""What a kernel needs from the place where it runs."""

from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Device(Protocol):
    backend: str
    in_flight: int  # batches at once
    batch_bytes: int  # of dense input and output in one batch
    most_teams: int

    def active(self) -> AbstractContextManager[Any]:
        """All the calls below are made within this."""

    def workspace_bytes(self) -> int:
        """How much one batch's slots may take."""

    def zeros(self, count: int, dtype: np.dtype[Any]) -> Any: ...
    def upload(self, array: NDArray[Any]) -> Any: ...
    def download(self, array: Any) -> NDArray[Any]: ...
    def address(self, array: Any) -> int: ...
    def launch(self, kernel: str, job: NDArray[np.void], teams: int) -> None: ...

    def match(self, rows: NDArray[np.int64]) -> NDArray[np.int32]:
        """Answers an outbox of hard subgraphs."""

    def unproven(self, setting: object) -> bool:
        """Whether this kernel and setting have yet to be compared with the CPU."""

    def approve(self, setting: object) -> None: ...
