"""Drains the spool into the server, through outages and refusals."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from givd.errors import InputError
from givd.gnss.biases import Biases
from givd.station.delivery.spool import Batch, Spool
from givd.station.delivery.uplink import (
    BatchReceipt,
    BatchRefusedError,
    Uplink,
    UplinkError,
    backoff_s,
)

BIAS_REFRESH_S = 900.0
REFUSED_RETRY_S = 3600.0
THREAD_TIMEOUT_S = 5.0  # for the first biases at the start, and the last rows at the end
_IDLE_S = 0.25
_MAX_REJECTIONS_SHOWN = 5


@dataclass
class Delivery:
    accepted: int = 0
    duplicates: int = 0
    rejected: int = 0
    examples: list[str] = field(default_factory=list)  # the first few rejections
    unfitted_days: set[str] = field(default_factory=set)

    def add(self, receipt: BatchReceipt) -> None:
        self.accepted += receipt.accepted
        self.duplicates += receipt.duplicates
        self.rejected += receipt.rejected_count
        self.unfitted_days.update(receipt.unfitted_days)
        self.examples += receipt.rejected[: _MAX_REJECTIONS_SHOWN - len(self.examples)]

    def summary(self) -> str:
        stored = f"{self.accepted:,} accepted, {self.duplicates:,} duplicates"
        return f"{stored}, {self.rejected:,} rejected."

    def warnings(self) -> list[str]:
        if not (days := sorted(self.unfitted_days)):
            return []
        span = days[0] if len(days) == 1 else f"{days[0]} to {days[-1]}"
        return [
            f"Rows of {span} are stored but will not be fitted: they lie beyond the server's "
            "catch-up. Its operator can fit them with `givd replay` or POST /v1/admin/refit-spans."
        ]


class Sender:
    """Sends from its own thread, so that a slow server never blocks a stream or an exit."""

    def __init__(self, spool: Spool, uplink: Uplink, report: Callable[[str], None]) -> None:
        self.delivery = Delivery()
        self.biases: Biases | None = None  # the server's newest estimates
        self.fault = ""  # why the last rows did not arrive
        self._spool, self._uplink, self._report = spool, uplink, report
        self._closing, self._asked_for_biases = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._biases_due_s = self._refused_due_s = 0.0

    def __enter__(self) -> Self:
        self._thread.start()
        self._asked_for_biases.wait(THREAD_TIMEOUT_S)  # or the first arcs would all go raw
        return self

    def __exit__(self, *_: object) -> None:
        """What is not sent within the time-out stays in the spool for the next start."""
        self._closing.set()
        self._thread.join(THREAD_TIMEOUT_S)

    def retry_refused(self) -> None:
        self._refused_due_s = 0.0

    def _run(self) -> None:
        failures = 0
        while True:
            closing = self._closing.is_set()
            try:
                self._run_periodic_tasks()
                if batches := self._spool.oldest():
                    self._send(batches)
                    if failures:
                        self._report("The server answers again.")
                    failures = 0
                elif closing:
                    return
                else:
                    self._closing.wait(_IDLE_S)
            except (UplinkError, OSError) as error:
                asked_s = error.asked_wait_s if isinstance(error, UplinkError) else 0.0
                wait_s, failures = max(backoff_s(failures), asked_s), failures + 1
                self.fault = str(error)
                self._report(f"{error} Rows wait in the spool. Trying again in {wait_s:.0f} s.")
                if self._closing.wait(wait_s):
                    return

    def _run_periodic_tasks(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._refused_due_s:
            self._spool.requeue_refused()
            self._refused_due_s = now_s + REFUSED_RETRY_S
        if now_s >= self._biases_due_s:
            try:
                self.biases = self._uplink.biases() or self.biases
                self._biases_due_s = now_s + BIAS_REFRESH_S
            except UplinkError as error:
                self._report(f"No new biases: {error}")
                self._biases_due_s = now_s + max(BIAS_REFRESH_S / 15, error.asked_wait_s)
            self._asked_for_biases.set()

    def _send(self, batches: list[Batch]) -> None:
        tables: list[bytes] = []
        try:
            for batch in batches:
                table = self._spool.read(batch)
                header, newline, body = table.partition(b"\n")
                if tables and not tables[0].startswith(header + newline):
                    break  # other columns go in the next request
                tables.append(body if tables else table)
        except InputError as error:
            return self._set_aside([batches[len(tables)]], str(error))
        batches = batches[: len(tables)]
        try:
            receipt = self._uplink.send_table(b"".join(tables))
        except BatchRefusedError as error:
            return self._set_aside(batches, str(error))
        if receipt.rejected_count and not receipt.accepted + receipt.duplicates:
            return self._set_aside(batches, " ".join(receipt.rejected[:1]))
        self._spool.remove(batches)
        self.delivery.add(receipt)
        self.fault = ""
        if receipt.unfitted_days:
            self._report(*self.delivery.warnings())
        if receipt.rejected:
            self._report(f"{receipt.rejected_count:,} rejected. The first: {receipt.rejected[0]}")
        return None

    def _set_aside(self, batches: list[Batch], reason: str) -> None:
        self.fault = reason
        self._spool.set_aside(batches)
        rows, folder = sum(batch.rows for batch in batches), self._spool.refused_folder
        self._report(f"{reason} {rows:,} rows are kept in {folder}, and offered again each hour.")
