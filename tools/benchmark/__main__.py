import argparse
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure

from stream_puaclms._checks import SCHEDULES

from ..report import DOCS, publish, table, versus
from . import __doc__ as summary
from . import budget, filters, long, methods, pauses, pipeline, realtime, start

LIMIT_TARGETS = {64: 40, 256: 65, 1024: 70, 4096: 65}
SUBSET_TARGETS = {16: 0.85, 32: 0.85, 64: 0.85, 1024: 1.5, 4096: 1.5}
SCHEDULE_TARGETS = {
    "sequential": SUBSET_TARGETS,
    "stochastic": SUBSET_TARGETS,
    "periodic": {n: 2 if n <= 64 else 1.6 for n in filters.SIZES},
}
CANCELLER_TARGETS = {n: 1.5 if n <= 64 else 0.7 for n in filters.SIZES}
LONG_TARGETS = {1024: 1.5, 4096: 4, 16_384: 10}
PEERS = {"liquid": "liquid-dsp", "gnuradio": "GNU Radio", "padasip": "padasip"}

Rates = dict[int, dict[str, np.ndarray]]


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    yield
    os.sched_setaffinity(0, cores)


def mega(rates: np.ndarray) -> str:
    return f"{np.median(rates) / 1e6:.3g}"


def kernel_tables(results: Rates) -> str:
    def ratio(taps: int, over: str, under: str) -> float:
        return float(np.median(results[taps][over] / results[taps][under]))

    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    peak = np.median([rates["peak"] for rates in results.values()]) / 1e9
    machine = (
        f"{cpu} ({numba.core.codegen.ll.get_host_cpu_name()}), {os.cpu_count()} virtual cores; "
        f"peak {peak:.0f} billion multiply-adds a "
        f"second on one. Python {platform.python_version()}, numpy {np.__version__}, "
        f"numba {numba.__version__}."
    )
    names = {"full": "full update"} | {name: f"M = N/8, {name}" for name in SCHEDULES}
    names |= {"canceller": "`Canceller`", "real": "full update, real signals", **PEERS}
    speeds = [
        [label, *(mega(results[n][key]) for n in results)]
        for key, label in names.items()
        if key in results[16]
    ]
    speeds.append(["the method of `Canceller`", *map(filters.default_method, results)])

    def row(label: str, over: str, under: str, targets: dict[int, float]) -> list[str]:
        return [label, *(versus(ratio(n, over, under), targets.get(n), "×", 2) for n in results)]

    limit = [versus(800 * n * ratio(n, "full", "peak"), LIMIT_TARGETS.get(n), "%") for n in results]
    ratios = [
        ["full update, of the limit", *limit],
        *(
            row(f"full update, over {label}", "full", key, dict.fromkeys(results, 10))
            for key, label in PEERS.items()
            if key in results[16]
        ),
        *(row(f"{names[key]}, over full", key, "full", SCHEDULE_TARGETS[key]) for key in SCHEDULES),
        row("`Canceller`, over full", "canceller", "full", CANCELLER_TARGETS),
    ]
    head = [f"N = {n}" for n in results]
    return "\n\n".join(
        [
            machine,
            table(["Million samples a second", *head], speeds),
            table(["Ratio", *head], ratios),
        ]
    )


def plot(results: Rates) -> None:
    axes = (figure := Figure((7.5, 5), layout="constrained")).subplots()
    axes.loglog(
        list(results),
        [np.median(r["peak"]) / 8e6 / n for n, r in results.items()],
        "k:",
        label="the core's limit, full update",
    )
    for key, label in {
        "periodic": "ours, M = N/8, periodic",
        "stochastic": "ours, M = N/8, stochastic",
        "full": "ours, full update",
        "canceller": "ours, Canceller",
        **PEERS,
    }.items():
        axes.loglog(
            list(results),
            [np.median(r[key]) / 1e6 for r in results.values()],
            "s--" if key in PEERS else "o-",
            label=label,
        )
    axes.set(xlabel="taps", ylabel="million samples a second, one core")
    axes.minorticks_off()
    axes.set_xticks(list(results), map(str, results))
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


def long_tables(rounds: int) -> str:
    rates, sizes = long.over_sizes(rounds), long.SIZES
    gains = {n: np.median(rates[n, "canceller"] / rates[n, "full"]) for n in sizes}
    rows = [
        ["full update", *(mega(rates[n, "full"]) for n in sizes)],
        ["`Canceller`, frequency", *(mega(rates[n, "canceller"]) for n in sizes)],
        ["ratio", *(versus(gains[n], LONG_TARGETS.get(n), "×", 2) for n in sizes)],
    ]
    seconds = long.solve_seconds()
    rows.append(["one solve of 4N samples, ms", *(f"{1e3 * seconds[n]:.0f}" for n in sizes)])
    scaled = {n: seconds[n] / (n * np.log2(n)) for n in sizes}
    rows.append(["the same over N·log₂N, ns", *(f"{1e9 * scaled[n]:.0f}" for n in sizes)])
    growth = np.median(rates[4096, "canceller"] / rates[65_536, "canceller"])
    memory = pipeline.peak_memory_mb(2**22, "--taps", "65536")
    longest = f"With 65,536 taps a sample costs {versus(growth, 16, '×', 1, least=False)} as much "
    longest += (
        f"as with 4096, and `puaclms run` peaks at {versus(memory, 400, ' MB', least=False)}."
    )
    mono = long.on_mono(rounds)
    voices = [
        [
            name,
            mega(each),
            versus(
                np.median(mono["`Canceller`"] / each), 1 if name == "speexdsp" else None, "×", 2
            ),
        ]
        for name, each in mono.items()
    ]
    return "\n\n".join(
        [
            table(["Million samples a second", *(f"N = {n}" for n in sizes)], rows),
            longest,
            table(["Mono, 16 kHz, 2048 taps", "million samples a second", "ours over it"], voices),
        ]
    )


def detail_tables(rounds: int) -> str:
    parts = {
        "Samples in a chunk (N = 64)": filters.over_chunks(rounds),
        "M, stochastic; 0 is frozen (N = 1024)": filters.over_subsets(rounds),
        "Input (N = 64)": filters.over_levels(rounds),
    }
    tables = [
        table([title, *rates], [["million samples a second", *map(mega, rates.values())]])
        for title, rates in parts.items()
    ]
    drift = f"After 10⁹ samples the error is within {filters.drift():.0e} of a double-precision "
    drift += "filter started from the same weights."
    return "\n\n".join([*tables, drift])


def pipeline_table(rounds: int) -> str:
    rates, delays = pipeline.against_relay(rounds)
    middle, tail = np.percentile(delays, [50, 99], axis=1) * 1e6
    short, long = map(pipeline.peak_memory_mb, (2**22, 10 * 2**22))
    rows = [
        [
            "million pairs a second, in messages of 4096",
            *map(mega, rates),
            versus(np.median(rates[0] / rates[1]), 0.65, "×", 2),
        ],
        [
            "round trip of 256 pairs, median, µs",
            *(f"{t:.0f}" for t in middle),
            f"{middle[0] / middle[1]:.2f}×",
        ],
        [
            "the same, 99th percentile",
            *(f"{t:.0f}" for t in tail),
            versus(tail[0] / tail[1], 3, "×", 2, least=False),
        ],
    ]
    memory = f"Peak memory is {versus(short, 300, ' MB', least=False)} for a recording of "
    memory += f"4 million pairs, and {long:.0f} MB for one ten times longer. It is "
    memory += f"{versus(pipeline.stalled_memory_mb(), 1000, ' MB', least=False)} with one stream "
    memory += "stalled and the other sending messages of 16 MiB."
    piped, direct = pipeline.through_pipe(rounds // 3 + 1)
    pipe = (
        f"From a pipe of cs16 pairs, `puaclms run` takes {mega(piped)} million a second. That is "
    )
    pipe += f"{versus(np.median(piped / direct), 0.6, '×', 2)} the rate of `Canceller` in memory."
    return "\n\n".join([table(["", "`puaclms run`", "bare relay", "ratio"], rows), pipe, memory])


def budget_table(rounds: int) -> str:
    budget_ns, phases = budget.run()
    rows = [
        [
            p.name,
            ", ".join(map(str, dict.fromkeys(p.update_taps))),
            np.count_nonzero(np.diff(p.update_taps)),
            len(p.update_taps),
            versus(100 * p.within, 99, "%", 1),
        ]
        for p in phases
    ]
    head = [f"Core, budget {budget_ns:.0f} ns", "M", "changes of M", "chunks", "within budget"]
    short = budget.run_short(rounds)
    sentence = (
        f"With 32 taps and a budget of {budget.SHARE:.0%} of their full cost, which was "
        f"{short.full_ns:.1f} ns, M was {' or '.join(map(str, short.update_taps))}. A sample took "
        f"{versus(100 * short.used, 100, '%', least=False)} of the budget, and the cancellation "
        f"was {versus(short.depth_db, short.full_depth_db - 1, ' dB', 1)}, beside "
        f"{short.full_depth_db:.1f} dB with the full update."
    )
    return f"{table(head, rows)}\n\n{sentence}"


def start_table(rounds: int) -> str:
    run, bare = start.warm(rounds)
    return (
        f"A warm `puaclms run` on a recording of 20,480 pairs takes {np.median(run):.2f} s, which "
        f"is {versus(np.median(run / bare), 2, '×', 2, least=False)} as long as "
        f'`python -c "import numba"`. The first, which compiles, takes {start.cold():.0f} s.'
    )


def main() -> None:
    def kernel(rounds: int) -> str:
        results = filters.over_sizes(rounds, not arguments.no_peers)
        if arguments.write:
            plot(results)
        return kernel_tables(results)

    on_one_core = {
        "kernel": kernel,
        "methods": methods.report,
        "long": long_tables,
        "details": detail_tables,
        "budget": budget_table,
        "sustained": realtime.sustained_table,
        "deadlines": realtime.deadlines_table,
        "several": realtime.several_table,
        "unbudgeted": realtime.unbudgeted_table,
    }
    on_all_cores = {"pipeline": pipeline_table, "pauses": pauses.report, "start": start_table}
    sections = [*on_one_core, *on_all_cores]
    parser = argparse.ArgumentParser("python -m tools.benchmark", description=summary)
    parser.add_argument("--only", choices=sections, action="append")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument(
        "--no-peers", action="store_true", help="skip what needs GNU Radio and a C compiler"
    )
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    for section in arguments.only or sections:
        if section in on_all_cores:
            text = on_all_cores[section](arguments.rounds)
        else:
            with one_core():
                text = on_one_core[section](arguments.rounds)
        publish("performance.md", section, text, arguments.write)


main()
