"""The sums and maxima that kernels leave on the device until one all-reduce collects them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdlp.collective.interface import Collective
from dpdlp.device.interface import Array, Device
from dpdlp.device.kernel import Call

_TOTALS_PER_CHUNK = 128  # that may wait for one reduction


class TotalsTable:
    """One device array, so that a reduction costs one copy to the host."""

    def __init__(self, device: Device, collective: Collective, chunks: int) -> None:
        self._device, self._collective = device, collective
        self._capacity = _TOTALS_PER_CHUNK * max(chunks, 1)
        self._table = device.zeros(self._capacity)
        self._used = 0

    def reserve(self, call: Call, chunks: int) -> None:
        call.offset, call.chunks = self._used, chunks
        self._used += chunks * call.kernel.width
        if self._used > self._capacity:
            raise RuntimeError("too many totals are waiting for a reduction")

    def row(self, call: Call, chunk: int) -> Array:
        start = call.offset + chunk * call.kernel.width
        return self._table[start : start + call.kernel.width]

    def reduce(self, calls: Sequence[Call]) -> list[Any]:
        """Each call's record, folded over chunks and then over ranks, in order.

        The totals of other waiting calls are dropped.
        """
        table = self._device.get(self._table[: self._used])
        self._used = 0
        totals = []
        for call in calls:
            rows = table[call.offset : call.offset + call.chunks * call.kernel.width]
            totals.append(rows if call.chunks == 1 else _folded(call, rows))
        if self._collective.size > 1:
            gathered = self._collective.all_gather(np.concatenate(totals))
            parts = np.split(gathered, np.cumsum([len(row) for row in totals[:-1]], dtype=int), 1)
            totals = [_folded(call, part) for call, part in zip(calls, parts, strict=True)]
        return [c.kernel.record._make(row.tolist()) for c, row in zip(calls, totals, strict=True)]


def _folded(call: Call, rows: np.ndarray) -> np.ndarray:
    rows, sums = rows.reshape(-1, call.kernel.width), call.kernel.sums
    with np.errstate(all="ignore"):  # the algorithm judges what is not finite
        return np.concatenate([rows[:, :sums].sum(axis=0), rows[:, sums:].max(axis=0, initial=0)])
