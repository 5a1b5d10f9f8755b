"""Adaptivity on a cluster of network namespaces with gigabit links: its traffic, and its time with latency."""

import random
from pathlib import Path

from common.data import DataSet, cached, lubm, lubm_workload, watdiv, watdiv_workload
from common.harness import WORK, BenchmarkError, Settings, launch, run
from common.record import cell, headline, table, target
from parts.adaptivity import HEADER, compare, has_cluster
from parts.named_graphs import in_graphs

OFF_AND_ON = {"off": ["--adapt", "off"], "on": []}
UNIVERSITIES = 40
# A fifth of the 520 MB that the traffic part's workload takes with no compression.
MOST_MEGABYTES = 104
QUERIES_PER_UPDATE = 10
SEPARATOR = "#EOQ#"


def sent(data: DataSet, workload: Path, options: list[str]) -> tuple[int, int]:
    """The bytes and the packets that the hosts' interfaces count as sent, for a load and a replay."""
    counters = WORK / "counters.txt"
    # There is no report, since measuring its processor times takes messages.
    run([*launch(4, True, "--counters", counters), "replay", "-d", data.file, workload, *options])
    hosts = [line.split() for line in counters.read_text().splitlines()]
    return sum(int(host[0]) for host in hosts), sum(int(host[1]) for host in hosts)


def traffic(settings: Settings) -> None:
    """Four workers and rank 0, each on a host with a gigabit link. `on the wire` is what the hosts' interfaces count in
    a run of its own, less what they count for the load alone. It includes the headers of Ethernet, TCP and MPI, and the
    acknowledgements, which AdHash's own `all MB` does not.
    """
    if not has_cluster():
        return
    universities, queries = (4, 300) if settings.quick else (UNIVERSITIES, 3000)
    data, workload, nothing = lubm(universities), lubm_workload(universities, queries), WORK / "nothing.rq"
    nothing.write_text("ASK {}")
    runs, loading = compare(launch(4, True), data, workload, OFF_AND_ON, 1), sent(data, nothing, OFF_AND_ON["off"])
    rows, wire = [], {}
    for name, totals in runs.items():
        whole = sent(data, workload, OFF_AND_ON[name])
        wire[name], packets = whole[0] - loading[0], whole[1] - loading[1]
        beyond = (wire[name] - totals.all_bytes()) / packets
        rows.append([name, *totals.cells(), totals.late_bytes / 1e6, wire[name] / 1e6, beyond])
        # A packet has 66 bytes of Ethernet, IP and TCP, and one with a message has those of MPI too.
        if not 40 <= beyond <= 160:
            raise BenchmarkError(f"the interfaces count {beyond:.0f} bytes a packet more than AdHash reports")
    more = ["between workers in the last third, MB", "on the wire, MB", "beyond `all MB`, bytes a packet"]
    what = f"{queries:,} queries on {data.name}"
    table(f"{what}: one run each", ["adaptivity", *HEADER, *more], rows)
    saving = runs["off"].late_bytes / max(runs["on"].late_bytes, 1)
    headline(
        f"{what} over gigabit Ethernet, without and with adaptivity",
        f"{cell(wire['off'] / 1e6)} and {cell(wire['on'] / 1e6)} MB on the wire; {cell(saving)} times less between "
        "workers in the last third",
    )
    target("MB on the wire with adaptivity off", wire["off"] / 1e6, MOST_MEGABYTES)
    target("bytes between workers in the last third, off over on", saving, 7, at_least=True)


def entries_of(workload: Path) -> list[str]:
    text = workload.read_text()
    return [
        entry.strip() for entry in (text.split(SEPARATOR) if SEPARATOR in text else text.splitlines()) if entry.strip()
    ]


def written(name: str, entries: list[str]) -> Path:
    file = WORK / f"network-{name}.txt"
    file.write_text("".join(f"{entry}\n{SEPARATOR}\n" for entry in entries))
    return file


def in_graph(query: str) -> str:
    head, _, rest = query.partition("{")
    body, _, tail = rest.rpartition("}")
    return f"{head}{{ GRAPH <urn:graph:0> {{{body}}} }}{tail}"


def with_updates(data: DataSet, queries: list[str]) -> list[str]:
    """Adds updates that delete a random triple, and that insert one like it with a new subject, in turn."""
    chance, entries = random.Random(1), []
    with data.file.open("rb") as triples:
        for number, first in enumerate(range(0, len(queries), QUERIES_PER_UPDATE)):
            triples.seek(chance.randrange(data.file.stat().st_size - 10_000))
            triples.readline()
            subject, rest = triples.readline().decode().strip().split(maxsplit=1)
            update = (
                f"DELETE DATA {{ {subject} {rest} }}" if number % 2 else f"INSERT DATA {{ <urn:new:{number}> {rest} }}"
            )
            entries += [*queries[first : first + QUERIES_PER_UPDATE], update]
    return entries


def latency(settings: Settings) -> None:
    """Eight workers and rank 0, each on a host with a gigabit link, with 0.5 ms added to a round trip. The hosts share
    two cores, so a message also costs far more processor time than on real hosts. WatDiv's 3,460 queries are repeated
    until they are 10,000. Every time includes that of adapting, and of the updates. Each deletes or inserts one
    triple, which is drawn from all of the data. `on` has the default budget of 20%.
    """
    if not has_cluster():
        return
    universities, count = (4, 500) if settings.quick else (UNIVERSITIES, 10_000)
    sets = [(lubm(universities), entries_of(lubm_workload(universities, count)))]
    if (other := watdiv(settings)) and (packed := watdiv_workload()):
        sets.append((other, (entries_of(cached("watdiv-workload.txt", ["zstd", "-dqf", packed, "-o"])) * 3)[:count]))
    for data, queries in sets:
        forms = {
            "default graph": (data, queries),
            "a named graph": (DataSet(data.name, in_graphs(data, 1), []), [in_graph(query) for query in queries]),
            f"an update in {QUERIES_PER_UPDATE} queries": (data, with_updates(data, queries)),
        }
        rows, gains = [], {}
        for form, (own, entries) in forms.items():
            options = OFF_AND_ON | ({"on, budget 50%": ["--replica-budget", "50%"]} if form == "default graph" else {})
            runs = compare(launch(8, True, "--delay", "0.5ms"), own, written("workload", entries), options, 1)
            rows += [[form, name, *totals.cells()] for name, totals in runs.items()]
            gains[form] = runs["off"].seconds / runs["on"].seconds
        what = f"{count:,} queries on {data.name}"
        table(f"{what}: one run each", ["with", "adaptivity", *HEADER], rows)
        plain = gains.pop("default graph")
        others = ", ".join(f"{cell(gain)} with {form}" for form, gain in gains.items())
        headline(f"{what}, 8 hosts with 0.5 ms a round trip", f"{cell(plain)} times as fast with adaptivity; {others}")
        target(f"{data.name}: time off over on", plain, 2.5, at_least=True)
        for form, gain in gains.items():
            target(f"{data.name}: the share of that gain with {form}", gain / plain, 0.8, at_least=True)
