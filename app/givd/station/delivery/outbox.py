"""Debiases rows, drops those already sent, and spools the rest with the checkpoint."""

import time
from collections import Counter
from collections.abc import Callable, Sequence

from givd.convert.identity import RunningNames, describe_doubt, doubtful_names, own_biases
from givd.errors import InputError, Routine
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import format_time
from givd.station.delivery.own_biases import OwnBiases
from givd.station.delivery.positions import describe_distance, describe_move
from givd.station.delivery.sender import Sender
from givd.station.delivery.spool import Spool
from givd.station.delivery.uplink import NotRegisteredError, Uplink, UplinkError, backoff_s
from givd.station.follow.checkpoint import Checkpoint
from givd.station.follow.products import ORBITS, ProductFiles, Products
from givd.tec.calibration import Method
from givd.tec.code_jumps import CodeJump, describe_jumps
from givd.tec.debias import debias, debias_published, describe_raw

REPEAT_AFTER_S = 3600.0
RECHECK_SITE_S = 30.0  # while rows are held back


class Journal:
    """Passes messages on, but the same one at most once an hour, and keeps the counts."""

    def __init__(self, tell: Callable[[str], None], verbose: bool = False) -> None:
        self.verbose = verbose
        self.counts = Counter[str]()
        self._tell, self._reported, self._since_s = tell, set[str](), time.monotonic()

    def __call__(self, message: str) -> None:
        if isinstance(message, Routine) and not self.verbose:
            return
        if time.monotonic() - self._since_s > REPEAT_AFTER_S:
            self._reported, self._since_s = set(), time.monotonic()
        if message not in self._reported:
            self._reported.add(message)
            self._tell(message)


class Outbox:
    def __init__(
        self,
        spool: Spool,
        uplink: Uplink,
        sender: Sender,
        journal: Journal,
        calibrate: Method | None,
        *,
        register: Callable[[str, Site], bool] | None = None,
        product_files: ProductFiles | None = None,
        any_position: bool = False,
    ) -> None:
        """`register` is offered each unknown station that states its position."""
        self.spool, self.journal, self.products = spool, journal, Products(journal, product_files)
        self._register, self._any_position = register, any_position
        self._stated: dict[str, Site] = {}
        self._uplink, self._sender = uplink, sender
        self._confirmed: set[str] = set()
        self._site_failures: dict[str, tuple[int, float]] = {}  # how many, and when to ask again
        self._newest_s = 0.0
        self.left_out: dict[str, list[str]] = {}  # by station, in its last conversion
        try:
            self.state = Checkpoint.decode(spool.state())
        except InputError as error:
            journal(f"{error} Files are read again; the server keeps the rows it has.")
            self.state = Checkpoint()
        self.names = RunningNames(None, self.state.markers)
        recent, jumps_s = self.state.recent, self.state.jumps_s
        self._own = OwnBiases(calibrate, journal, recent, jumps_s=jumps_s) if calibrate else None

    def site(self, station: str, stated: Site | None = None) -> Site | None:
        """The registered position, or the last one stored; None until the server has given it."""
        if stated and self._register and station not in self._stated:
            self._stated[station] = stated
            self._site_failures.pop(station, None)
        failures, due_s = self._site_failures.get(station, (0, 0.0))
        if station not in self._confirmed and time.monotonic() >= due_s:
            try:
                self.state.sites[station] = self._ask_for_site(station)
                self._confirmed.add(station)
            except UplinkError as error:
                wait_s = max(backoff_s(failures), error.asked_wait_s)
                self._site_failures[station] = failures + 1, time.monotonic() + wait_s
                if not (self._register and isinstance(error, NotRegisteredError)):
                    self.journal(f"No registered position for {station} yet: {error}")
        return self.state.sites.get(station)

    def _ask_for_site(self, station: str) -> Site:
        try:
            return self._uplink.site(station)
        except NotRegisteredError:
            stated = self._stated.get(station)
            if stated and self._register and self._register(station, stated):
                return stated
            raise

    def misplacement(self, station: str, stated: Site | None, *, is_file: bool = False) -> str:
        """Why rows from this position are held back, or "". The server is then asked again."""
        site = self.site(station, stated)
        cause = "" if self._any_position else describe_distance(station, stated, site)
        if is_file and stated and site and not (cause or self._any_position):
            origins = self.state.origins
            if station not in origins or origins[station][1] != site:
                origins[station] = stated, site
            cause = describe_move(station, stated, origins[station][0])
        if cause and station in self._confirmed:
            self._confirmed.discard(station)
            self._site_failures[station] = 0, time.monotonic() + RECHECK_SITE_S
        return cause

    def has_room(self, meanwhile: str) -> bool:
        if self.spool.is_full:
            self.journal(
                f"The spool {self.spool.folder} has reached its limit of "
                f"{self.spool.limit_bytes / 2**20:g} MiB, so {meanwhile}. "
                "Raise --spool-limit, or clear its refused folder."
            )
        return not self.spool.is_full

    def note_jumps(self, station: str, jumps: Sequence[CodeJump]) -> None:
        """Call before posting their rows. A jump among rows already sent is not reported again."""
        sent_s = self.state.ledger.newest_s
        new = [jump for jump in jumps if jump.found_s > sent_s(station, jump.system, jump.signals)]
        for note in describe_jumps(station, new):
            self.journal(note)
        if self._own:
            self._own.restart(station, new)

    def post(self, rows: Observations) -> None:
        """Spool the rows that are new, together with the state as it now is.

        If the disk fails, the error ends the process: a restart resumes from the last commit.
        """
        if len(rows):
            rows = self.state.ledger.admit(self._debias(rows))
        self.spool.commit(rows, self.state.encode())
        self.journal.counts["debiased"] += int((~rows.is_raw).sum())
        self.journal.counts["raw"] += int(rows.is_raw.sum())
        self._newest_s = rows.time_s.max(initial=self._newest_s)

    def describe_left_out(self) -> list[str]:
        notes = (note for own in self.left_out.values() for note in own)
        shown = (note for note in notes if self.journal.verbose or not isinstance(note, Routine))
        return [f"In the last hours read, {note}" for note in shown]

    def summary(self) -> str:
        counts, (waiting, refused) = self.journal.counts.copy(), self.spool.rows()
        debiased, raw = counts.pop("debiased", 0), counts.pop("raw", 0)
        counts.update({"files waiting for orbits": len(self.state.waiting)})
        counts.update({"rows waiting in the spool": waiting, "rows refused and kept": refused})
        newest = f" up to {format_time(self._newest_s)}" if self._newest_s else ""
        return " ".join(
            [
                f"{debiased + raw:,} rows{newest}: {debiased:,} debiased, {raw:,} raw.",
                *(f"{what[0].upper()}{what[1:]}: {n:,}." for what, n in counts.items() if n),
                self._sender.delivery.summary(),
            ]
        )

    def _own_of(self, published: list[PublishedBias], rows: Observations) -> list[PublishedBias]:
        paths = (own.path for own, cover in self.products.covers.items() if cover.kind != ORBITS)
        stations = rows.station_names()
        doubtful = doubtful_names(self.names.abbreviated & set(stations), published, paths)
        for note in describe_doubt(doubtful):
            self.journal(note)
        return own_biases(published, stations, doubtful)

    def _debias(self, rows: Observations) -> Observations:
        """Bias files or else the server's estimates: never both, since each has its own datum."""
        published = self.products.biases(rows.time_s.min(), rows.time_s.max())
        if self._own:
            sites = {name: site for name in rows.station_names() if (site := self.site(name))}
            rows = self._own.debias(rows, sites, published, self._sender.biases)
            self.state.recent, source = self._own.recent, "the calibration's results"
        elif published:
            rows, source = debias_published(rows, self._own_of(published, rows)), "the bias files"
        elif estimates := self._sender.biases:
            rows, source = debias(rows, estimates), "the server's estimates"
        else:
            if rows.is_raw.any():
                self.journal("There are no bias estimates yet, so raw rows are sent raw.")
            return rows
        for note in describe_raw(rows, source):
            self.journal(note)
        return rows
