"""What `edge-ctrl history` wrote is a tidy table, whatever shape the tool's own exports have."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.table import read_header
from rlpc_core import Signals

_OWN_HEADINGS = ("run_id", "path", "period")


def options_for(path: Path, signals: Signals, options: ReadOptions) -> ReadOptions:
    """Without the options that describe a shape, if the file is such an export.

    It has the recipes that were run and the readings themselves, so `fixed` and `rates` would
    misread it.
    """
    shape = (options.fixed, options.rates, options.ids, options.parameters, options.values)
    if not (any(shape) or options.columns) or path.suffix.lower() == ".xlsx":
        return options
    plain = replace(options, columns=None, fixed=None, rates=None, ids=None, join=None)
    plain = replace(plain, parameters=None, values=None)
    with suppress(UsageError):
        header = read_header(path, replace(plain, parameters=""))
        outputs = [o.name for o in signals.declared if o.name not in header.headings]
        sites = [site.name for o in signals.declared if o.name in outputs for site in o.by_site()]
        names = {*_OWN_HEADINGS, *signals.input_names, *sites}
        renamed = [h for name, h in (options.columns or {}).items() if h != name]
        if names <= set(header.headings) and not any(not h or header.find(h) for h in renamed):
            return plain
    return options
