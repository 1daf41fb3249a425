"""The rules for a safe recipe and for seq, sharing no code with the loop."""

import math


class Referee:
    """Give `follow` each accepted message of one tool, in order, with its answers."""

    def __init__(self, tool, places=None):
        """`places` gives each run_id its place, for runs that are late by their `time`."""
        self.checked, self._places = 0, places
        self._tool, self._limits, self._seq = tool, tool["inputs"], 0
        self._runs, self._last = {}, {}  # by run_id and by context: [place, inputs]

    def follow(self, channel, message, answers):
        advice = [answer for answer in answers if answer.channel in ("action", "recipe")]
        if channel in ("run", "metrology"):
            answer, *others = advice  # a hold that begins brings the other contexts' actions
            assert all(each.body["status"] == "holding" for each in others), advice
            run_id = _run_id(message)
            if new := run_id not in self._runs:
                place = self._places[run_id] if self._places else len(self._runs)
                self._runs[run_id] = [place, answer.body["inputs"]]
            run, given = self._runs[run_id], message.get("inputs") or {}
            if channel == "run":
                advice = []
                if new:
                    self._check(answer)
            run[1] = run[1] | {n: float(given[n]) for n in self._limits if given.get(n) is not None}
            for key in [_context(answer), *[None] * (not self._limits_of(answer)[1])] * new:
                if run[0] >= (self._last.get(key, [0])[0] or 0):
                    self._last[key] = run
        for answer in advice:
            self._seq += 1
            assert answer.body["seq"] == self._seq
            self._check(answer)

    def follow_rejected(self, message, answers):
        """Invalid readings can bring actions. A run that was not announced is then the last one."""
        actions = [answer for answer in answers if answer.channel == "action"]
        if actions and _run_id(message) not in self._runs:
            key = tuple(message["context"][name] for name in self._tool["context"])
            self._last[key] = [None, message["inputs"]]
        self.follow("rejected", None, actions)

    def _limits_of(self, answer):
        """The limits of an answer's context, and whether it has a start of its own."""
        limits, starts = dict(self._limits), False
        patterns = self._tool.get("by_context", {})
        for pattern in sorted(patterns, key=lambda pattern: -pattern.count("*")):
            pairs = zip(pattern.split("/"), _context(answer), strict=True)
            if all(wanted in ("*", value) for wanted, value in pairs):
                for name, own in patterns[pattern].get("inputs", {}).items():
                    limits[name], starts = limits[name] | own, starts or "initial" in own
        return limits, starts

    def _check(self, answer):
        self.checked += 1
        inputs, (limits, starts) = answer.body["inputs"], self._limits_of(answer)
        last = self._last.get(_context(answer), None if starts else self._last.get(None))
        assert inputs.keys() == limits.keys()
        assert self._keeps_constraints(inputs), answer
        for name, limit in limits.items():
            assert math.isfinite(inputs[name]), answer
            assert _allowed(inputs[name], limit), answer
        if last is None:
            assert inputs == {name: limit["initial"] for name, limit in limits.items()}, answer
            return
        nearest = {n: min(max(last[1][n], each["min"]), each["max"]) for n, each in limits.items()}
        for name, limit in limits.items():
            if abs(inputs[name] - last[1][name]) > limit.get("max_step", math.inf) + 1e-8:
                if self._constraints_may_win(nearest, limits):
                    assert name in answer.body["limited"], (answer, last)
                else:
                    assert inputs[name] == nearest[name], (answer, last)  # the range wins

    def _keeps_constraints(self, inputs):
        return all(
            each.get("min", -math.inf) - 1e-8
            <= sum(weight * inputs[name] for name, weight in each["sum"].items())
            <= each.get("max", math.inf) + 1e-8
            for each in self._tool.get("constraints", ())
        )

    def _constraints_may_win(self, nearest, limits):
        """Whether the last run breaks a constraint, once it is in its range and on its grid."""
        rounded = {
            name: round(nearest[name] / grid) * grid
            for name, limit in limits.items()
            if (grid := limit.get("resolution"))
        }
        return not self._keeps_constraints(nearest | rounded)


def _allowed(value, limit):
    grid = limit.get("resolution")
    on_grid = not grid or abs(value / grid - round(value / grid)) < 1e-9
    return on_grid and limit["min"] <= value <= limit["max"]


def _context(answer):
    return tuple(answer.body.get("context", {}).values())


def _run_id(message):
    given = message["run_id"]
    return str(int(given) if type(given) is float else given).rstrip("\0")
