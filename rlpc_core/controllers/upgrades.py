"""States of version 1, in which each controller had a layout of its own, as a `ProcessModel`.

Each function fills a blank process with what the old state had learned.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core.estimation.kalman import FilterBank, unpack_symmetric
from rlpc_core.estimation.mixture import WORST_SCORE
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.estimation.regression import TINY
from rlpc_core.process.ageing import STEEPEST_DRIFT, wear
from rlpc_core.process.disturbances import ARIMA_GRID, LEVEL, STATES, SWING
from rlpc_core.process.maintenance import REMEMBERED
from rlpc_core.process.model import ProcessModel
from rlpc_core.process.offsets import Offsets
from rlpc_core.process.output import OutputModel
from rlpc_core.signals import Array

ROUNDING = 1e-10
"""What is left of a sum after subtracting from it is rounding error below this part of it."""
KNOWN_OFFSET = 0.2
"""The variance, over σ², with which a context's offset is taken up. The old one was mostly shared
with the level, and says little of how well the contexts were known against each other."""


def adaptive(state: Mapping[str, Any], process: ProcessModel) -> None:
    """The filters were the same, so only the names change."""
    process.begin(0 * process.signals.initial, process.sizes, burned_in=True)
    rows = zip(process.outputs, state["outputs"], state["guess"], strict=True)
    for i, (output, old, guess) in enumerate(rows):
        if not old["origin"]:
            continue
        prior, saved = [old["prior"][key] for key in ("mean", "precision", "ridge")], output.save()
        names = [*_learned_feedforward(process, i), *wear(1)][: len(prior[0]) - len(guess)]
        scores, saved["calibration"], *_ = old["record"]
        saved["effects"] = {
            "maintenance": [1, *old["starts"]],
            "wear": -1 if wear(1).keys() <= set(names) else old["at"][1],
        }
        saved["prior"], saved["guess"], saved["columns"] = prior, guess, names
        bank = _without_context(
            output, old["bank"], 1 + len(prior[0]), bool(process.signals.context)
        )
        saved["bank"], saved["origin"], saved["previous"] = bank.save(), old["origin"], old["at"]
        saved["readings"], saved["scales"], saved["scores"] = old["readings"], old["scale"], scores
        output.restore(saved)
        _shelve(output, process, old["offsets"] or [])


def model(state: Mapping[str, Any], process: ProcessModel) -> None:
    """Rows were [terms, period, feedforward, y], with one square-root fit for all five filters."""
    terms, width = len(process.sizes), len(state["sizes"]) + 1
    process.begin(np.array(state["origin"]), np.array(state["sizes"][:terms]), burned_in=True)
    for output, old in zip(process.outputs, state["responses"], strict=True):
        packed, (run, path, _, level), offsets, (readings, explored, _) = old
        if not readings:
            continue
        fit = unpack(packed, (-1,))[: width * width].reshape(width, width)
        free, members = np.flatnonzero(fit[:-1, :-1].any(axis=1)), len(output.family.members)
        convert = np.eye(width)[:, [-1, *free]]
        convert[:-1, 0] = np.where(fit[:-1, :-1].any(axis=1), 0.0, fit[:-1, -1])  # what was given
        rows, sums = np.split(unpack(level, (-1,)), [(members + 1) * width])
        rows, count = rows.reshape(-1, width) @ convert, sums[-4]
        variances, squares, logs = sums[: 3 * members].reshape(-1, 3).T
        # With cov θ = SSᵀ, the cross-products of [y, x] are those of S⁻¹[θ, I], plus the squares.
        sizes = np.array(state["sizes"])[free, None]
        root = np.linalg.pinv(fit[free, :-1] * sizes, 1e-15) * sizes.T
        root = np.column_stack([-root @ fit[free, -1], root])
        bank = FilterBank.blank(output.family.model, len(convert.T))
        bank.matrix[bank.states :, bank.states :] = -(root.T @ root)[:, :, None]
        bank.discount(1.0, squares)
        bank.replace(LEVEL, rows[:-1].T, variances)
        records = {key: unpack(each, (-1,)) for key, each in (offsets or [{}])[0].items()}
        contexts = [
            [key, r.item(-2), run, 0.0, *(r[:-2] @ convert).tolist()] for key, r in records.items()
        ]
        names = [process.signals.feedforward[column - terms - 1] for column in free[terms + 1 :]]
        _shelve(output, process, contexts)
        _fill(
            output,
            bank,
            [f"feedforward {name}" for name in names],
            {"maintenance": [1, rows[-1].tolist(), []]},
            [run, path],
            min(readings - 1, count + len(free)),
            -0.5 * (count * np.log(squares + TINY) + logs),
            explored=explored,
        )


def pgs(state: Mapping[str, Any], process: ProcessModel) -> None:
    """Rows were [y, period, inputs, feedforward, contexts], and the filters ran on changes."""
    terms, members = len(process.sizes), len(ARIMA_GRID)
    process.begin(0 * process.signals.initial, process.sizes, burned_in=True)
    for i, (output, old) in enumerate(zip(process.outputs, state["outputs"], strict=True)):
        if old["clock"][0] < 0:
            continue
        count, size, sums, filters = old["regression"]
        names, weights = _learned_feedforward(process, i), unpack(old["fit"][0], (members,))
        kept = 2 + terms + len(names)
        products = unpack(sums, (members, -1))
        products = unpack_symmetric(pack(products.T), size, members).transpose(2, 0, 1)
        # Regress the contexts' columns out: their coefficients are their offsets, as rows of data.
        offsets = np.linalg.pinv(products[:, kept:, kept:], ROUNDING) @ products[:, kept:]
        order = np.eye(size)[:, [0, *range(2, 2 + terms), 1, *range(2 + terms, kept)]]
        rest = products - products[:, :, kept:] @ offsets
        products = order.T @ (rest * (np.abs(rest) > ROUNDING * np.abs(products))) @ order
        convert = order.copy()
        convert[kept:] = -np.tensordot(weights, offsets, 1) @ order
        bank, filters = (
            FilterBank.blank(output.family.model, kept),
            unpack(filters, (size + 2, members)),
        )
        bank.matrix[bank.states :, bank.states :] = -products.transpose(1, 2, 0)
        # The change that is still to come is the lasting part, and the swing is its opposite.
        reach = 1 / (1 - np.array(ARIMA_GRID)[:, 0])
        coming, variances = convert.T @ filters[2:] * reach, filters[1] * reach**2
        bank.replace(LEVEL, (old["last"] @ convert)[:, None] + coming, variances)
        bank.replace(SWING, -coming, variances)
        bank.matrix[LEVEL, SWING] = bank.matrix[SWING, LEVEL] = -variances
        held, plain = old["contexts"]
        contexts = []
        for key in plain | held:
            row = -convert[held[key][0]] if key in held else np.zeros(kept)
            row[0] += plain.get(key, 0.0)
            contexts.append([key, 1.0, old["clock"][0], 0.0, *row.tolist()])
        starts = (unpack(old["starts"][1], old["starts"][0]) @ convert)[-1 - REMEMBERED :].tolist()
        past = [[end, end, start] for start, end in starts[1:]]
        _shelve(output, process, contexts)
        _fill(
            output,
            bank,
            names,
            {"maintenance": [1, starts[0][0], past]},
            old["clock"][:2],
            max(count - max(len(held) - 1, 0), 0.0),
            np.log(weights + TINY) - output.family.log_prior,
            explored=bool(state["centres"]),
        )


def _without_context(output: OutputModel, saved: str, columns: int, contexts: bool) -> FilterBank:
    """A tool with contexts had one more state, for the offset of the one that ran last."""
    model = output.family.model
    matrix = unpack_symmetric(saved, STATES + contexts + columns, len(model.noise))
    if contexts:  # the level is kept as it is known given that offset, which is kept elsewhere
        own = matrix[:STATES, STATES] / np.sqrt(np.abs(matrix[STATES, STATES]) + TINY)
        matrix[:STATES, :STATES] -= own[:, None] * own
        matrix = np.delete(np.delete(matrix, STATES, 0), STATES, 1)
    return FilterBank(model, matrix)


def _shelve(output: OutputModel, process: ProcessModel, contexts: list[list[Any]]) -> None:
    """Each whole context had an offset: [key, variance, run, bias, *row]."""
    for effect in output.effects:
        if isinstance(effect, Offsets) and contexts:
            width = max(len(each) for each in contexts) - 4
            rows = np.array([each[4:] + [0.0] * (width + 4 - len(each)) for each in contexts])
            effect.take_up([each[0] for each in contexts], rows, KNOWN_OFFSET)


def _learned_feedforward(process: ProcessModel, output: int) -> list[str]:
    signals = process.signals
    given = (process.settings.feedforward_gain or {}).get(signals.output_names[output], {})
    return [f"feedforward {name}" for name in signals.feedforward if name not in given]


def _fill(
    output: OutputModel,
    bank: FilterBank,
    feedforward: list[str],
    effects: dict[str, object],
    last: list[int],
    readings: float,
    scores: Array,
    *,
    explored: bool,
) -> None:
    """Give a blank output a bank whose rows are [y, terms, period, feedforward], from 0."""
    for sd in (STEEPEST_DRIFT, *[TINY**-0.5] * len(feedforward)):
        output.prior.add(sd)
    saved = output.save()
    saved["bank"], saved["columns"] = bank.save(), ["period", *feedforward]
    saved["effects"] |= effects
    saved["origin"], saved["previous"] = [0.0], [*last, 1, ""]
    saved["readings"] = readings
    saved["scores"] = pack(np.maximum(scores - scores.max(), WORST_SCORE))
    output.restore(saved)
    if explored:
        output.trust_fit()
