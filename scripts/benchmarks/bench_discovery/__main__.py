"""The meshes that discovery builds.

draws     1,000 hosts in 10 sites, a quarter of the list dead, on the light model
rest      the same, run on: the link changes and the trials of a mesh at rest
full      the same in the full simulator, beside a mesh made with knowledge of the sites
traffic   the bytes of the median and the busiest host, and the root's time and memory
sites     twelve real daemons in three sites 10 ms apart
dead      seven real daemons, with three more listed
restarts  64 real daemons, restarted in turn
"""

import argparse

from scripts.benchmarks.bench_discovery import daemons, simulated

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
BENCHMARKS = {
    **{each.__name__: each for each in (daemons.sites, daemons.dead, daemons.restarts)},
    **{name: getattr(simulated, name) for name in ("draws", "rest", "full", "traffic")},
}
parser.add_argument("benchmark", choices=BENCHMARKS, nargs="?", default="draws")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--hosts", type=int, help="for all but `sites` and `dead`")
parser.add_argument("--seconds", type=int, help="for `rest`, `full`, `traffic` and `sites`")
parser.add_argument("--count", type=int, help="for `draws`")
options = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
BENCHMARKS[options.pop("benchmark")](**options)
