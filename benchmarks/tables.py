"""The figures as Markdown tables, each row with its verdict."""

from __future__ import annotations

from benchmarks import jobs
from benchmarks.runner import AGREEMENT, Figures

Row = dict[str, str]


def markdown(results: Figures) -> str:
    measured = results["jobs"]
    parts = [results["machine"]]
    if races := [row for name in jobs.RACES if name in measured for row in _race(name, measured)]:
        parts += ["### Beside the peers", _table(races), *_race_notes(measured)]
    if scaling := [_scaling(name, measured) for name in jobs.SCALING if name in measured]:
        parts += ["### From 100,000 rows to a million", _table(scaling)]
    if "largest" in measured:
        (step,) = measured["largest"]["ours"]
        outcome = f"fails: {step['failed']}" if "failed" in step else f"takes {_time(step)}"
        parts.append(f"Under the 6 GB cap, Cox on {step['rows']:,} rows × 10 {outcome}.")
    return "\n\n".join(parts) + "\n"


def _race(name: str, measured: Figures) -> list[Row]:
    job, figures = jobs.RACES[name], measured[name]
    ours = {step["rows"]: step for step in figures["ours"]}
    rivals = {label: peer["steps"][-1] for label, peer in figures["peers"].items() if peer["steps"]}
    if job.floor and "seconds" in figures["floor"]:
        rivals[jobs.FLOOR.label] = figures["floor"]
    rows = []
    for label, theirs in rivals.items():
        own = ours[theirs["rows"]]
        row = {"Job": job.title, "Rows": f"{own['rows']:,}", "Ours": _time(own)}
        row |= {"Peer": f"{label} {theirs['version']}", "Its time": _time(theirs)}
        if "seconds" in own:
            ratio = theirs["seconds"] / own["seconds"]
            target = 1 / jobs.FLOOR_TARGET if label == jobs.FLOOR.label else job.speedup or 1
            row["Ours is"] = _ratio(ratio)
            row["Target"] = _ratio(target) + ("" if ratio >= target else ": **missed**")
            row["Peak MB, ours / its"] = f"{own['megabytes']:,.0f} / {theirs['megabytes']:,.0f}"
        if "gap" in theirs:
            row["Gap"] = f"{theirs['gap']:.0e}" + (" **differs**" * (theirs["gap"] > AGREEMENT))
        rows.append(row)
    if all(step["rows"] < job.rows for step in rivals.values()):
        own = ours[job.rows]
        rows.append({"Job": job.title, "Rows": f"{job.rows:,}", "Ours": _time(own)})
    return rows


def _race_notes(measured: Figures) -> list[str]:
    stops = [
        f"- {job.title}: {label} "
        + (f"stopped ({peer['stopped']})." if peer["steps"] else f"skipped ({peer['stopped']}).")
        for name, job in jobs.RACES.items()
        for label, peer in measured.get(name, {}).get("peers", {}).items()
        if peer["stopped"]
    ]
    return ["\n".join(stops)] if stops else []


def _scaling(name: str, measured: Figures) -> Row:
    job, (small, large) = jobs.SCALING[name], measured[name]["ours"]
    row = {"Job": job.title, "100,000": _time(small), "1,000,000": _time(large)}
    if "failed" in small or "failed" in large:
        return row
    if jobs.BASELINE in measured:
        cost = small["seconds"] / measured[jobs.BASELINE]["ours"][0]["seconds"]
        row["In Cox fits"] = _limited(cost, job.cost) + (f" of {job.cost}" if job.cost else "")
    row["Time grows"] = _limited(large["seconds"] / small["seconds"], jobs.TIME_GROWTH)
    if small["megabytes"]:
        row["Memory grows"] = _limited(large["megabytes"] / small["megabytes"], jobs.MEMORY_GROWTH)
        design = 8 * job.p * large["rows"] / 2**20
        row["Peak, in designs"] = _limited(large["megabytes"] / design, job.memory)
    return row


def _limited(value: float, limit: float | None) -> str:
    return f"{value:.1f}" if limit is None or value <= limit else f"**{value:.1f} (missed)**"


def _ratio(ratio: float) -> str:
    size = max(ratio, 1 / ratio)
    number = f"{size:,.0f}" if size >= 10 else f"{size:.1f}".removesuffix(".0")
    return f"{number}× {'faster' if ratio >= 1 else 'slower'}"


def _time(figures: Figures) -> str:
    if "seconds" not in figures:
        return f"**failed: {figures.get('failed')}**"
    seconds = figures["seconds"]
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def _table(rows: list[Row]) -> str:
    headings = list(max(rows, key=len))
    cells = [headings, ["---"] * len(headings), *([r.get(h, "") for h in headings] for r in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
