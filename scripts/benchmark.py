"""jaxlife against its peers, as ratios from one run. Close other programs first.

The section "jobs" times whole scripts from a cold start. The other sections time work that is repeated in one
process, by default at n = 50: they give the best of two or three calls, and the extra time of the first call.
Each row runs in a new process on all cores. Peers that are not installed are named and skipped.
"""

import argparse
import importlib.util
import itertools
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

HERE = Path(__file__).absolute().parent
TRUTH = {"p": 1.5, "sigma": 1.5}
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# The scripts in the folder "jobs" that have no peer, and are measured in units of the time of `import jax`.
JOBS = ("one_fit", "accelerated_test", "real_data", "bayes")
TABLE_FAMILIES = (
    "alpha_power_weibull",
    "exponentiated_weibull",
    "generalised_exponential",
    "nadarajah_haghighi",
)
PAPER_FAMILIES = ("generalised_exponential", "alpha_power_weibull")  # with two parameters, and with three
# A family, the formulas that are typed for it, and the number of fits.
CENSORED = [
    ("power_lindley", ["pdf", "cdf"], 50_000),
    ("power_lindley", ["cdf"], 50_000),
    ("power_lindley", ["logpdf"], 50_000),
    ("gompertz", ["pdf"], 50_000),
    ("alpha_power_weibull", ["pdf", "cdf"], 10_000),
    ("modified_extended_exponential", [], 10_000),
    ("gamma", [], 50_000),
    ("lognormal", [], 50_000),
]


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def timed(work, count, rounds=3):
    first, warm = seconds(work), min(seconds(work) for _ in range(rounds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1 << (20 if sys.platform == "darwin" else 10)
    )
    return {"ms": 1e3 * warm / count, "first": max(first - warm, 0), "mb": peak}


def study(method, replicates, form="modified_weibull"):
    from numpyro.distributions import Gamma

    import jaxlife as jl

    priors = {"p": Gamma(3, 2), "sigma": Gamma(3, 2)}
    options = {"warmup": 2000, "draws": 8000} if method == "mh" else {}
    estimator = (
        jl.Classical(interval="wald")
        if method == "mle"
        else jl.Bayes(priors, method, interval=None, **options)
    )
    family, truth = (
        (jl.families.weibull, {"shape": 1.5, "scale": 1.5})
        if form == "weibull"
        else (jl.families.modified_weibull.fix(alpha=0.5, beta=1), TRUTH)
    )
    return timed(
        lambda: jl.simulate(
            family, truth=truth, n=50, estimators={"it": estimator}, replicates=replicates
        ).table(),
        replicates,
    )


def weibull_samples(count):
    import numpy as np

    return 1.5 * np.random.default_rng(0).weibull(1.5, (count, 50))


def one_at_a_time(library):
    if library == "scipy":
        from scipy.stats import weibull_min

        fit = lambda sample: weibull_min.fit(sample, floc=0)  # noqa: E731
    elif library == "surpyval":
        from surpyval import Weibull

        fit = Weibull.fit
    else:
        import jaxlife as jl

        fit = lambda sample: jl.fit(jl.families.weibull, sample).se  # noqa: E731
    samples = weibull_samples(100)
    return timed(lambda: [fit(sample) for sample in samples], len(samples))


def censored_study(name, typed, method, replicates):
    import censored_work

    family, seeds = censored_work.family_of(name, typed), itertools.count()
    return timed(lambda: censored_work.study(family, method, replicates, next(seeds)).table(), replicates)


def agreeing(name, typed, method, n):
    """Of 1,000 replicates, how many have the estimates and the status of `fit`, and how many fits are at a boundary.

    Without an n, they are those of the censored study.
    """
    import censored_work
    import numpy as np

    import jaxlife as jl

    family, counts = censored_work.family_of(name, typed), {"agree": 0, "boundary": 0}
    if n is None:
        study = censored_work.study(family, method, 1000)
    else:
        estimators = {method: jl.Classical(method, interval=None)}
        study = jl.simulate(
            family, truth=censored_work.TRUTHS[name], n=n, estimators=estimators, replicates=1000
        )
    for replicate, rows in study.estimates().groupby("replicate"):
        fit = jl.fit(family, study.data(replicate), method=method)
        is_close = fit.status != "ok" or np.allclose(rows["estimate"], list(fit.params.values()), 1e-4, 0)
        counts["agree"] += bool(is_close and (rows["status"] == fit.status).all())
        counts["boundary"] += fit.status == "boundary"
    return counts


def nuts_chains(library, width, replicates):
    """The time for each replicate, and the mean effective size of its worse parameter."""
    import censored_work
    import numpy as np
    from numpyro.diagnostics import effective_sample_size
    from yardsticks import nuts

    import jaxlife as jl

    family = censored_work.family_of("power_lindley", ["pdf", "cdf"])
    samples = map(censored_work.study(family, "mle", replicates).data, range(replicates))
    if library == "jaxlife":
        result = timed(lambda: censored_work.study(family, "nuts", replicates).table(), replicates, 2)
        # A study keeps no draws, so the same sampler runs again on each of its samples.
        settings = {"priors": censored_work.priors_of(family), "chains": 1, **censored_work.CHAINS["nuts"]}
        posteriors = (jl.posterior(family, data, seed=seed, **settings) for seed, data in enumerate(samples))
        draws = np.log([np.concatenate(list(posterior.draws.values())).T for posterior in posteriors])
    else:
        times = np.array([data.lower[data.lower == data.upper] for data in samples])
        truth = list(censored_work.TRUTHS["power_lindley"].values())
        run = nuts.sampler(library, truth, censored_work.REMOVED, width, CORES)
        runs = []
        result, draws = timed(lambda: runs.append(run(times)), replicates, 2), runs[-1]
    return result | {"ess": effective_sample_size(draws.swapaxes(0, 1)[None]).min(axis=1).mean()}


def large_fit(rows):
    import numpy as np

    import jaxlife as jl

    random = np.random.default_rng(0)
    times, ends = 1000 * random.weibull(1.5, rows), random.uniform(0, 2000, rows)
    data = jl.Data.right_censored(np.minimum(times, ends), times < ends)
    return timed(lambda: jl.fit(jl.families.weibull, data), 1)


def regression_fit(library, rows, covariates):
    import regression_work

    return timed(regression_work.fitter(library, rows, covariates), 1)


def regression_study(is_typed, replicates):
    import regression_work

    return timed(lambda: regression_work.study(is_typed, replicates).table(), replicates)


def measure(function, *arguments):
    """Call one of the functions above in a new process."""
    command = [sys.executable, __file__, "--call", json.dumps([function.__name__, *arguments])]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def printed_by(*command):
    words = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def yardsticks(folder):
    """Milliseconds for each replicate, for the peers in R and C that can be run here."""
    found = {}
    if shutil.which("Rscript"):
        found |= {
            f"R {name}": ms for name, ms in printed_by("Rscript", HERE / "yardsticks" / "loop.R").items()
        }
    flags = [
        "-O3",
        "-march=native",
        "-ffast-math",
        "-fopenmp-simd",
        *["-mprefer-vector-width=512"] * (platform.machine() == "x86_64"),
    ]
    if (
        shutil.which("gcc")
        and not subprocess.run(
            ["gcc", *flags, HERE / "yardsticks" / "chain.c", "-lm", "-o", folder / "chain"], check=False
        ).returncode
    ):
        found["C mh"] = min(printed_by(folder / "chain")["mh"] for _ in range(3))
    return found


def show(work, ours, peer, peer_ms):
    first = f"first +{ours['first']:.1f} s" if "first" in ours else ""
    ratio = f"{peer_ms / ours['ms']:9.2f}x {peer} ({peer_ms:.4g} ms)" if peer_ms else f"MISSING PEER: {peer}"
    print(f"{work:<44}{ours['ms']:10.4g} ms  {first:<16}{ratio}", flush=True)


def studies(folder):
    peers = yardsticks(folder)
    show(
        "Weibull MLE, Wald",
        measure(study, "mle", 100_000, "weibull"),
        "SciPy",
        measure(one_at_a_time, "scipy")["ms"],
    )
    show("Modified-Weibull MLE, Wald", measure(study, "mle", 100_000), "R optim", peers.get("R mle"))
    chain = measure(study, "mh", 512)
    show("MH, 10,000 sweeps", chain, "R loop", peers.get("R mh"))
    show("MH, 10,000 sweeps", chain, f"C on {CORES} cores", peers.get("C mh", 0) / CORES)
    show("Quadrature means to 1e-5", measure(study, "quadrature", 20_000), "R chain", peers.get("R mh"))
    command = [sys.executable, HERE / "study_modified_weibull.py", "--quadrature", "--out", folder]
    whole = seconds(lambda: subprocess.run(command, capture_output=True, check=True))
    # Each replicate in R is one fit and two chains; Tierney-Kadane is left out, in R's favour.
    in_r = peers.get("R mle", 0) + 2 * peers.get("R mh", 0)
    show(f"Whole study from cold ({whole:.0f} s)", {"ms": 1e3 * whole / 36_000}, "R loop", in_r)


def censored(folder):
    for name, typed, fits in CENSORED:
        peer = (
            printed_by("Rscript", HERE / "yardsticks" / "censored.R", name) if shutil.which("Rscript") else {}
        )
        for method, replicates in (("mle", fits), ("mh", 256)):
            ours = measure(censored_study, name, typed, method, replicates)
            show(f"{name} {' '.join(typed)}: {method.upper()}", ours, "R", peer.get(method))


def agreement(folder):
    alpha_power = "alpha_power_weibull", ["pdf", "cdf"]
    for name, typed, method, n in [
        (*alpha_power, "mle", None),
        ("modified_extended_exponential", [], "mle", None),
        *((*alpha_power, method, 20) for method in ("mle", "mps", "ls", "wls", "cvm", "ad")),
    ]:
        counts, work = measure(agreeing, name, typed, method, n), f"{name} {method}, n = {n or 50}"
        print(
            f"{work:<44}{counts['agree']} of 1,000 agree with fit; {counts['boundary']} at a boundary",
            flush=True,
        )


def nuts(folder):
    def rate(result):
        return 1e3 * result["ess"] / result["ms"]

    ours = measure(nuts_chains, "jaxlife", None, 128)
    for library in ("jaxlife", "numpyro", "blackjax"):
        if not importlib.util.find_spec(library):
            print(f"MISSING PEER: {library}")
            continue
        for width in (None,) if library == "jaxlife" else (1, 8, 64):
            result = ours if library == "jaxlife" else measure(nuts_chains, library, width, 128)
            print(
                f"{f'NUTS by {library}' + (f', {width} to a vmap' if width else ''):<44}{result['ms']:10.4g} ms  "
                f"first +{result['first']:.1f} s  {rate(result):9,.0f} effective draws a second; "
                f"jaxlife is {rate(ours) / rate(result):.2f}x",
                flush=True,
            )


def cold(*command, folder):
    """The wall time of a new process."""
    return seconds(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True))


def in_imports(python, words, folder, rounds=5):
    """The least time of a command, and the least time of `import jax` in the runs between."""
    pairs = [
        (cold(python, *words, folder=folder), cold(python, "-c", "import jax", folder=folder))
        for _ in range(rounds)
    ]
    return tuple(map(min, zip(*pairs, strict=True)))


def jax_version(python):
    printed = subprocess.check_output([python, "-c", "import jax; print(jax.__version__)"], text=True)
    return f"jax {printed.strip()}"


def jobs(folder):
    """With this Python, and with another whose JAX is the newest."""
    pythons = {
        jax_version(python): python for python in (sys.executable, options.newest) if Path(python).exists()
    }
    if len(pythons) == 1:
        print(f"MISSING: a second version of JAX. {options.newest} has none; see --newest.")
    for python in pythons.values():  # as pip does on installing
        subprocess.run([python, "-m", "compileall", "-q", HERE.parent / "jaxlife"], check=True)

    def against(work, words, peer, peer_command):
        theirs = cold(*peer_command, folder=folder) if peer_command else None
        for jax, python in pythons.items():
            ours = min(cold(python, *words, folder=folder) for _ in range(2))
            ratio = f"{theirs / ours:6.2f}x {peer} ({theirs:.1f} s)" if theirs else f"MISSING PEER: {peer}"
            print(f"{work:<44}{jax:<12}{ours:7.2f} s  {ratio}", flush=True)

    for name in TABLE_FAMILIES:
        in_r = shutil.which("Rscript") and ["Rscript", HERE / "yardsticks" / "estimators_table.R", name]
        against(f"estimators_table {name}", [HERE / "jobs" / "estimators_table.py", name], "R", in_r)
    fleet = HERE / "jobs" / "fleet.py"
    in_lifelines = importlib.util.find_spec("lifelines") and [sys.executable, fleet, "lifelines"]
    against("fleet", [fleet, "jaxlife"], "lifelines", in_lifelines)

    fit = ["-m", "jaxlife", "fit", HERE.parent / "examples" / "generator_fans.csv"]
    commands = {name: [HERE / "jobs" / f"{name}.py"] for name in JOBS} | {
        "jaxlife fit --family weibull": [*fit, "--family", "weibull"],
        "jaxlife fit --report": [*fit, "--quantile", "0.1", "--report", "fans.html"],
    }
    commands |= {f"paper {name}": [HERE / "jobs" / "paper.py", name] for name in PAPER_FAMILIES}
    for work, words in commands.items():
        for jax, python in pythons.items():
            ours, importing = in_imports(python, words, folder, 2 if work.startswith("paper") else 5)
            print(
                f"{work:<44}{jax:<12}{ours:7.2f} s  {ours / importing:6.2f} imports of jax ({importing:.2f} s)",
                flush=True,
            )


def scaling(folder):
    for label, function, settings in (
        ("MLE, {:,} replicates", study, [("mle", 100_000), ("mle", 1_000_000)]),
        ("MH, {:,} replicates", study, [("mh", 256), ("mh", 2560)]),
        ("One fit of {:,} censored rows", large_fit, [(100_000,), (1_000_000,)]),
    ):
        totals = []
        for arguments in settings:
            result = measure(function, *arguments)
            totals.append(result["ms"] / 1e3 * (arguments[-1] if function is study else 1))
            print(
                f"{label.format(arguments[-1]):<44}{totals[-1]:10.3f} s   peak "
                f"{result['mb']:5.0f} MB {totals[-1] / totals[0]:9.1f}x the time",
                flush=True,
            )


def single(folder):
    peer = measure(one_at_a_time, "surpyval")["ms"] if importlib.util.find_spec("surpyval") else None
    show("One Weibull fit", measure(one_at_a_time, "jaxlife"), "surpyval", peer)


def regression(folder):
    for rows in (200, 100_000):
        has_peer = importlib.util.find_spec("lifelines")
        peer = measure(regression_fit, "lifelines", rows, 3)["ms"] if has_peer else None
        show(
            f"Weibull regression, {rows:,} rows",
            measure(regression_fit, "jaxlife", rows, 3),
            "lifelines",
            peer,
        )
    peers = printed_by("Rscript", HERE / "yardsticks" / "survreg.R") if shutil.which("Rscript") else {}
    for is_typed in (False, True):
        ours = measure(regression_study, is_typed, 20_000)
        for peer in ("survreg", "survreg.fit"):
            show(
                f"Regression study, {'typed' if is_typed else 'built-in'} Weibull",
                ours,
                peer,
                peers.get(peer),
            )
    for rows, covariates in ((100_000, 20), (1_000_000, 20), (2000, 49)):
        result = measure(regression_fit, "jaxlife", rows, covariates)
        print(
            f"{f'{rows:,} rows, {covariates + 1} coefficients':<44}{result['ms'] / 1e3:10.3f} s   "
            f"first +{result['first']:.1f} s  peak {result['mb']:5.0f} MB",
            flush=True,
        )


def processor_ticks():
    """The time that a virtual machine's host withheld, and all the time; Linux only."""
    path = Path("/proc/stat")
    ticks = [int(word) for word in path.read_text().split()[1:9]] if path.exists() else [0]
    return ticks[-1], sum(ticks)


SECTIONS = {
    section.__name__: section
    for section in (jobs, censored, nuts, studies, single, scaling, regression, agreement)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument(
        "--newest",
        metavar="PYTHON",
        type=lambda path: Path(path).absolute(),
        default=HERE.parent / ".venv-3.13" / "bin" / "python",
        help="a Python with jaxlife and the newest JAX, for the jobs (default: the one that .ci/run sets up)",
    )
    parser.add_argument("--call", help=argparse.SUPPRESS)
    options = parser.parse_args()
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    if options.call:
        warnings.simplefilter("ignore")
        name, *arguments = json.loads(options.call)
        print(json.dumps(globals()[name](*arguments)))
    else:
        from importlib.metadata import version

        print(
            f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, jax {version('jax')}"
        )
        with tempfile.TemporaryDirectory() as scratch:
            for name in options.only:
                before = processor_ticks()
                SECTIONS[name](Path(scratch))
                stolen, total = (now - then for now, then in zip(processor_ticks(), before, strict=True))
                if stolen > 0.02 * total:
                    print(f"(The host withheld {stolen / total:.0%} of the processors' time.)", flush=True)
