"""Time the same studies on a GPU and on the CPU, and check that their tables agree.

Each device gets a new process. A study runs twice there, and the second run shows the speed once its programs exist.
The exit status is 1 if a table differs, and 2 if JAX finds no such device.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings

import numpy as np

# For each study: its replicates, and by how many of their Monte Carlo errors two devices' figures may differ. Both
# devices get the same samples, so only rounding separates them. A chain can magnify that to its own random error.
STUDIES = {"mle": (100_000, 0.05), "mh": (1024, 1.0), "nuts": (256, 1.0)}
MEASURES = ["bias", "mse", "coverage", "length"]


def measure(share):
    import censored_work
    import jax

    warnings.simplefilter("ignore")
    family, found = censored_work.family_of("power_lindley", ["pdf", "cdf"]), {}
    for method, (replicates, _) in STUDIES.items():
        seconds = []
        for _ in range(2):
            started = time.perf_counter()
            table = censored_work.study(family, method, max(8, round(share * replicates))).table()
            seconds.append(time.perf_counter() - started)
        errors = table[[f"{name}_mcse" for name in MEASURES]]
        found[method] = {
            "seconds": seconds,
            "figures": table[MEASURES].values.tolist(),
            "errors": errors.values.tolist(),
        }
    return {"device": jax.devices()[0].device_kind, "studies": found}


def measured_on(platform, share):
    command = [sys.executable, __file__, "--share", str(share), "--measure"]
    done = subprocess.run(
        command, env=os.environ | {"JAX_PLATFORMS": platform}, capture_output=True, text=True
    )
    if done.returncode:
        print(f"JAX could not run on {platform!r}: {done.stderr.strip().splitlines()[-1]}", file=sys.stderr)
        sys.exit(2)
    return json.loads(done.stdout.splitlines()[-1])


def agree(ours, theirs, allowed):
    allowance = allowed * np.maximum(ours["errors"], theirs["errors"])
    return bool(
        np.isclose(
            ours["figures"], theirs["figures"], rtol=1e-9, atol=np.nan_to_num(allowance), equal_nan=True
        ).all()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", default="cuda", help="JAX's name for the device, such as cuda or rocm")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of replicates")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.share)))
        return 0
    device, cpu = (measured_on(platform, options.share) for platform in (options.platform, "cpu"))
    print(f"{device['device']} against the CPU, in seconds for the first run and for the second")
    verdicts = []
    for method, (_, allowed) in STUDIES.items():
        ours, theirs = device["studies"][method], cpu["studies"][method]
        verdicts.append(agree(ours, theirs, allowed))
        times = "   ".join(
            f"{own:7.2f} against {other:7.2f} ({other / own:5.2f} times as fast)"
            for own, other in zip(ours["seconds"], theirs["seconds"], strict=True)
        )
        print(f"{method.upper():<5}{times}   the tables {'agree' if verdicts[-1] else 'DIFFER'}")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
