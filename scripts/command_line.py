"""The options and the output that the study scripts share."""

import argparse
import contextlib
import time
from pathlib import Path

import jaxlife as jl


def parse(description, name, replicates, default_method):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--replicates", type=int, default=replicates, help=f"in each cell (default: {replicates})"
    )
    parser.add_argument("--n", type=int, nargs="+", help="sample sizes in place of the paper's")
    parser.add_argument(
        "--out", type=Path, default=Path("output") / name, help="the folder for the CSV and LaTeX"
    )
    parser.add_argument("--checkpoint", type=Path, help="a folder to resume from")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler, as tcp://HOST:PORT")
    parser.add_argument("--seed", type=int, default=0)
    methods = parser.add_mutually_exclusive_group()
    for method in ("mh", "quadrature"):
        note = " (the default)" * (method == default_method)
        methods.add_argument(
            f"--{method}", dest="method", action="store_const", const=method, help=f"for the posterior{note}"
        )
    parser.set_defaults(method=default_method)
    return parser.parse_args()


def posterior_estimator(options, priors, *, tolerance=1e-5, **settings):
    """The papers' chain of 10,000 sweeps, or the integral that it estimates."""
    if options.method == "mh":
        return jl.Bayes(priors, "mh", warmup=2000, draws=8000, **settings)
    return jl.Bayes(priors, "quadrature", tolerance=tolerance, **settings)


def run(options, family, *, n, part="study", **design):
    """Run one study, and write its whole table and its replicates."""
    options.out.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()
    with contextlib.ExitStack() as stack:
        if options.dask:
            from dask.distributed import Client

            design["executor"] = stack.enter_context(Client(options.dask))
        checkpoint = options.checkpoint and options.checkpoint / part
        study = jl.simulate(
            family,
            n=options.n or n,
            replicates=options.replicates,
            seed=options.seed,
            checkpoint=checkpoint,
            **design,
        )
    study.to_csv(options.out / f"{part}.csv")
    study.save(options.out / f"{part}.npz")
    print(
        f"{part}: {len(study.cells)} cells of {study.replicates} replicates in "
        f"{time.perf_counter() - started:.0f} s, written to {options.out}"
    )
    return study
