"""Links for GPU arrays where NCCL cannot be used: through the host, and its links."""

from typing import Any

import numpy as np

from dpdlp.collective.interface import Collective
from dpdlp.device.interface import Device


class StagedLinks:
    """Carries a device's arrays over links that carry host arrays. Each exchange waits for it."""

    def __init__(self, host_links: Collective, device: Device) -> None:
        self.rank, self.size = host_links.rank, host_links.size
        self._links, self._device = host_links, device

    def exchange(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> dict[int, Any]:
        sent = {peer: self._device.get(array) for peer, array in outgoing.items()}
        room = {peer: np.empty(array.size, array.dtype) for peer, array in incoming.items()}
        for peer, values in self._links.exchange(sent, room).items():
            self._device.assign(incoming[peer], values)
        return incoming

    def all_gather(self, values: np.ndarray) -> np.ndarray:
        return self._links.all_gather(values)

    def abort(self) -> None:
        self._links.abort()

    def close(self) -> None:
        self._links.close()
