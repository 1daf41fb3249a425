"""`edge-sim bench sensors`: what virtual metrology and smart sampling are worth."""

from sim_broker.bench.report import Options, Report, chosen
from sim_broker.bench.sensors import failing, gains, polisher, sampling, speed
from sim_broker.bench.sensors.trials import Size, play_pairs

__all__ = ["run"]

SEEDS, QUICK_SEEDS = 4, 2
USUAL, QUICK, LONG = Size(1500, 300), Size(500, 200), Size(5000, 1000)
GROUPS = {
    "polisher": polisher.CASES,
    "wander": tuple(gains.WANDER),
    "noise": tuple(gains.NOISE),
    "failing": tuple(failing.CASES),
    "sampling": tuple(sampling.CASES),
    "speed": (speed.CASE,),
}
"""`quick` plays the first case of each, unless others are named."""


def run(options: Options) -> Report:
    """In memory or, with `daemon`, through a broker and the daemon."""
    groups = GROUPS | {name: (name,) for group in GROUPS.values() for name in group}
    usual = [group[0] for group in GROUPS.values()] if options.quick else list(GROUPS)
    asked = chosen("--case", options.cases or usual, groups)
    names = list(dict.fromkeys(name for group in asked for name in groups[group]))
    size = LONG if options.long else QUICK if options.quick else USUAL
    count = options.seeds or (QUICK_SEEDS if options.quick else SEEDS)
    seeds = range(options.seed, options.seed + count)
    reports = [polisher.report([name for name in names if name in polisher.CASES], options)]
    pairs = gains.pairs(size) | failing.pairs(size) | sampling.pairs(size)
    played = play_pairs({name: pairs[name] for name in names if name in pairs}, seeds, options)
    reports += [study.report(played, size) for study in (gains, failing, sampling)]
    reports += [speed.report(options)] if speed.CASE in names else []
    way = "through a broker and the daemon" if options.daemon else "in memory"
    note = f"Seeds {seeds[0]} to {seeds[-1]}, {way}." if played else f"Played {way}."
    return Report.joined(reports, note)
