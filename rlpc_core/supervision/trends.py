"""Without readings, a trend is followed no further than the budget."""

import math
from typing import TYPE_CHECKING

from rlpc_core.runs import Place, Request
from rlpc_core.supervision import alarms
from rlpc_core.supervision.lane import Lane
from rlpc_core.supervision.scope import Scope

if TYPE_CHECKING:
    from rlpc_core.controller import Controller


def curb_trends(
    controller: "Controller", scope: Scope, lane: Lane, request: Request, delay: float, taught: int
) -> tuple[Request, str | None]:
    """Shift the targets by what an unmeasured trend has added beyond the budget, and say so.

    `delay` is how many runs late readings usually are, and `taught` the last run that was learned.
    """
    place, channels, why = request.place, scope.channels, None
    for head, members in channels.members.items():
        watch, output = lane.watches[head], channels.outputs[head]
        gap = place.run - watch.measured
        overdue = min(gap - round(2 * watch.gap + delay), place.period - 1)
        if overdue < 1 or not watch.noise > 0 or not output.weight:
            continue
        due = _due(place, overdue, lane, taught)
        then, now = (controller.predict(request.last, at).mean for at in (due, place))
        trends = channels.of(now - then).tolist()
        trend = max((trends[i] for i in members), key=abs)
        margin = channels.of(scope.signals.at(place.context).margins).item(head)
        if abs(trend) > (budget := output.budget or watch.usual.budget(margin)):
            targets, span = request.targets.copy(), channels.spans[head]
            targets[span] += (now - then)[span] / trend * (trend - math.copysign(budget, trend))
            request = request._replace(targets=targets)
            why = alarms.unmeasured(channels.names[head], gap - 1, budget)
    return request, why


def _due(place: Place, overdue: int, lane: Lane, taught: int) -> Place:
    """The place at which a reading was due.

    An idle chamber does not age, and the others' readings keep up what it shares with them.
    """
    due = place.later(-overdue)
    if not (lane.parts and lane.latest):
        return due
    parts = tuple(
        part._replace(period=max(part.period, min(then.period + 1, now.period)))
        if then.path == now.path
        else part
        for part, then, now in zip(due.parts, lane.latest.parts, place.parts, strict=True)
    )
    return place.later(-max(min(overdue, place.run - taught - 1), 0))._replace(parts=parts)
