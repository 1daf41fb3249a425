"""Trace data: the equipment samples the sensors (S2F23), and sends each sample (S6F1)."""

import zlib
from collections.abc import Hashable
from typing import Any

from edge_ctrl.bridges.assembly.recorder import Recorder
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.writer import Busy, Refused
from edge_ctrl.secs.config import TraceEvent
from edge_ctrl.secs.control import Control
from edge_ctrl.secs.items import Raw, decode, identifier, parts

_TIAACK = {
    1: "there are too many sensors",
    2: "it allows no more traces",
    3: "it cannot sample at that period",
    4: "a sensor is no status variable",
}
_MOST_SAMPLES = 32_767  # TOTSMP, which has to fit every id_format


class Sampler:
    """Keeps the samples of the run that was last started, unless some of them are missing."""

    def __init__(self, config: TraceEvent, id_format: str) -> None:
        self._period, self._format = config.period or 0.0, id_format
        self._sensors: list[Any] = config.addresses("sensors")
        self._id = 1000 + zlib.crc32(repr(self._sensors).encode()) % 30_000
        self._run_id: str | None = None
        self._recorder = Recorder(self._sensors, {})
        self._newest: Any = None
        self._trouble: str | None = None

    async def begin(self, control: Control, run_id: str | None) -> None:
        """Just before a run's start. Asking again under the same id replaces the last trace."""
        seconds, hundredths = divmod(round(self._period * 100), 100)
        period = f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}"
        fields = (self._id, period + (f"{hundredths:02}" if hundredths else ""), _MOST_SAMPLES, 1)
        body = [identifier(field, self._format) for field in fields]
        sensors = [identifier(sensor, self._format) for sensor in self._sensors]
        self._run_id = trouble = None
        try:
            if (code := await control.request(2, 23, [*body, sensors])) != 0:
                meaning = _TIAACK.get(code) if isinstance(code, int) else None
                trouble = f"S2F23 was refused with code {code!r:.40}: {meaning or 'see its manual'}"
        except Busy:
            raise
        except Refused as refusal:
            trouble = str(refusal)
        self._run_id, self._trouble = run_id, trouble
        self._recorder, self._newest = Recorder(self._sensors, {}), None

    def interrupt(self) -> None:
        self._trouble = "communication broke off while its sensors were sampled"

    def hear(self, data: Raw) -> None:
        """An S6F1. Raises ValueError if it cannot be read."""
        trace, number, _, values = parts(data)
        if decode(trace) != self._id or self._run_id is None:
            return
        sample, found = decode(number), decode(values)
        if not isinstance(found, list) or len(found) != len(self._sensors):
            raise ValueError(f"it does not have {len(self._sensors)} values")
        if sample != self._newest:  # else it was sent again
            self._newest = sample
            if sample == _MOST_SAMPLES:
                self._trouble = f"it outlasted {_MOST_SAMPLES:,} samples; lengthen trace.period"
            for sensor, value in zip(self._sensors, found, strict=True):
                self._recorder.hear(sensor, Sample(value))

    def samples(self, run_id: str) -> dict[Hashable, Any]:
        """Sensor → its samples. Raises ValueError if they are not this run's, whole."""
        if run_id != self._run_id:
            raise ValueError("its sensors were not sampled, since it was not the last run started")
        if self._trouble or self._newest is None:
            raise ValueError(self._trouble or "no S6F1 came during the run; shorten trace.period")
        self._run_id = None
        return self._recorder.samples(on_change=False)
