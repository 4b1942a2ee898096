"""The figures as Markdown tables, with each target judged met or missed."""

from __future__ import annotations

from collections.abc import Mapping

from benchmarks import jobs
from benchmarks.worker import Figures

Row = dict[str, str]

_UNITS = {"cox": "Cox fits", "counting": "Cox fits"}


class Report:
    """The measured jobs' tables. A slow machine may have `misses`, but none excuses `faults`."""

    def __init__(self, measured: Figures, listed: Mapping[str, jobs.Job] = jobs.JOBS) -> None:
        self.met = 0
        self.misses: list[str] = []
        self.faults: list[str] = []
        self.skipped: list[str] = []
        self._absent = [name for name in listed if name not in measured]
        self._machines = list(dict.fromkeys(figures["machine"] for figures in measured.values()))
        self._races: list[Row] = []
        self._race_notes: list[str] = []
        self._costs: list[Row] = []
        self._growths: list[Row] = []
        self._sizes = (jobs.SMALL, jobs.LARGE)
        self._others: list[str] = []
        for name, job in listed.items():
            if name not in measured:
                continue
            if "failed" in (figures := measured[name]):
                self.faults.append(f"{job.title} failed: {figures['failed']}.")
            else:
                getattr(self, f"_{type(job).__name__.lower()}")(job, figures)

    def markdown(self) -> str:
        summary = f"Targets met: {self.met} of {self.met + len(self.misses)}."
        if self._absent:
            summary += f" Jobs not measured: {len(self._absent)}."
        lapses = [
            *(f"**Fault.** {fault}" for fault in self.faults),
            *(f"**Missed.** {miss}" for miss in self.misses),
            *(f"**Skipped.** {skip}" for skip in self.skipped),
        ]
        parts = [*self._machines, summary, _bullets(lapses)]
        for heading, *body in (
            ("Beside the peers", _table(self._races), _bullets(self._race_notes)),
            ("Beside our own fits", _table(self._costs)),
            ("From {:,} rows to {:,}".format(*self._sizes), _table(self._growths)),
            ("Size and import", _bullets(self._others)),
        ):
            parts += [f"### {heading}", *body] if any(body) else []
        return "\n\n".join(filter(None, parts)) + "\n"

    def _judge(self, met: bool, miss: str) -> str:
        if met:
            self.met += 1
        else:
            self.misses.append(miss)
        return "met" if met else "**missed**"

    def _limited(self, value: float, limit: float | None, title: str, what: str) -> str:
        """The value, and beside it its limit and the verdict."""
        if limit is None:
            return _number(value)
        miss = f"{title}: {what.format(_number(value))}; the target is {limit:g}."
        return f"{_number(value)} of {limit:g}: {self._judge(value <= limit, miss)}"

    def _race(self, job: jobs.Race, figures: Figures) -> None:
        for peer in job.peers:
            climb, both = figures["peers"][peer.label], f"{job.title}, beside {peer.label}"
            if not climb["steps"]:
                lapses = self.skipped if climb["absent"] else self.faults
                lapses.append(f"{both}: {climb['stopped']}.")
                continue
            last = climb["steps"][-1]
            if last["rows"] < job.case.rows:
                why = climb["stopped"] or "it is taken no further, to save time or memory"
                self._race_notes.append(f"{both}: stopped at {last['rows']:,} rows; {why}.")
            if "optimality" in last:
                own, other = (100 * breach for breach in last["optimality"])
                limit, fact = 100 * jobs.OPTIMALITY, f"{both}: our path is optimal to within"
                fact += f" {_number(own)}% of the penalty, and its path to {_number(other)}%"
                verdict = self._judge(own <= limit, f"{fact}; the target is {limit:g}%.")
                self._race_notes.append(f"{fact}. The target is {limit:g}%: {verdict}.")
            self._races.append(self._race_row(job, peer, climb, both))
        if "alone" in figures:
            alone = {"Rows": f"{job.case.rows:,}", "Ours": _time(figures["alone"])}
            self._races.append({"Job": job.title, **alone})

    def _race_row(self, job: jobs.Race, peer: jobs.Peer, climb: Figures, both: str) -> Row:
        last = climb["steps"][-1]
        own, other = last["ours"], last["theirs"]
        ratio, target, agreement = other["seconds"] / own["seconds"], "", ""
        if peer.speedup:
            wanted = "faster" if peer.speedup == 1 else _ratio(peer.speedup)
            miss = f"{both}: {_ratio(ratio)}; the target is {wanted}."
            target = f"{wanted}: {self._judge(ratio >= peer.speedup, miss)}"
        if peer.tolerance:
            gap = max(step["gap"] for step in climb["steps"])
            agreement = f"{gap:.0e}"
            if gap > peer.tolerance:
                self.faults.append(f"{both}: the answers differ by {agreement}.")
                agreement += " **differs**"
        return {
            "Job": job.title,
            "Rows": f"{last['rows']:,}",
            "Ours": _time(own),
            "Peer": f"{peer.label} ({climb['version']})",
            "Its time": _time(other),
            "Ours is": _ratio(ratio),
            "Target": target,
            "Runs": f"{own['runs']} / {other['runs']}",
            "Peak MB": f"{own['megabytes']:,.0f} / {other['megabytes']:,.0f}",
            "Gap": agreement,
        }

    def _cost(self, job: jobs.Cost, figures: Figures) -> None:
        own, unit = figures["ours"], _UNITS.get(job.unit, "fits to complete data")
        ratio = own["seconds"] / figures["unit"]["seconds"]
        row = {"Job": job.title, "Rows": f"{job.case.rows:,}", "Time": _time(own), "Unit": unit}
        cost = self._limited(ratio, job.limit, job.title, f"{{}} {unit}")
        self._costs.append(row | {"Cost": cost, "Runs": str(own["runs"])})

    def _growth(self, job: jobs.Growth, figures: Figures) -> None:
        self._sizes = job.case.rows, 10 * job.case.rows
        for stage, cost, designs in (
            ("fit", job.cost, job.designs),
            ("band", job.band_cost, job.band_designs),
        ):
            if stage not in figures:
                continue
            small, large = figures[stage]
            title = job.title if stage == "fit" else f"{job.title}, its band"
            fits = small["seconds"] / figures["unit"]["seconds"]
            growth = large["seconds"] / small["seconds"]
            limit = jobs.TIME_GROWTH if job.linear_time else None
            row = {
                "Job": job.title if stage == "fit" else "– its band",
                "Times": f"{_time(small)}, {_time(large)}",
                "Runs": f"{small['runs']}, {large['runs']}",
                "In Cox fits": self._limited(fits, cost, title, "{} Cox fits"),
                "Time grows": self._limited(growth, limit, title, "time grows {}×"),
                "In the kernel": f"{large['kernel']:.0%}",
            }
            if figures["unit"]["megabytes"]:  # Only Linux gives the peak.
                # Resident memory cannot be read more finely than this.
                growth = large["megabytes"] / max(small["megabytes"], 1.0)
                row["Peak MB"] = f"{small['megabytes']:,.0f}, {large['megabytes']:,.0f}"
                row["Memory grows"] = self._limited(
                    growth, jobs.MEMORY_GROWTH, title, "memory grows {}×"
                )
                peak = large["megabytes"] * 2**20 / (8 * job.case.p * self._sizes[1])
                if job.case.p > 1:
                    row["Peak in designs"] = self._limited(peak, designs, title, "{} designs")
            self._growths.append(row)

    def _capacity(self, job: jobs.Capacity, figures: Figures) -> None:
        own = figures["ours"]
        self._others.append(
            f"Under the cap of 6 GB, {job.title} on {job.case.rows:,} rows × {job.case.p} takes "
            f"{_time(own)} and {own['megabytes']:,.0f} MB."
        )

    def _import(self, job: jobs.Import, figures: Figures) -> None:
        verdict = self._judge(
            not figures["loaded"], f"{job.title} loads {', '.join(figures['loaded'])}."
        )
        libraries = ", ".join(jobs.HEAVY_LIBRARIES)
        self._others.append(f"{job.title} should load none of {libraries}: {verdict}.")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def _ratio(ratio: float) -> str:
    size = max(ratio, 1 / ratio)
    number = f"{size:,.0f}" if size >= 100 else f"{size:.3g}"
    return f"{number}× {'faster' if ratio >= 1 else 'slower'}"


def _time(timing: Figures) -> str:
    seconds = timing["seconds"]
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def _bullets(lines: list[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _table(rows: list[Row]) -> str:
    if not rows:
        return ""
    headings = list(max(rows, key=len))
    cells = [headings, ["---"] * len(headings), *([r.get(h, "") for h in headings] for r in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
