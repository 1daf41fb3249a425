"""The words by which people label ids, sites, statistics and units in their tables."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_SUFFIX = r"(?:id|no|nr|num|number|nummer|name|code|index|番号|编号|号)?"
_IDS = {
    "lot": r"lot|batch|los|charge|lote|lotto|ロット|批次|批|로트",
    "carrier": r"cassette|carrier|foup|boat",
    "wafer": r"(?:lot)?(?:wafer|wfr|waf)|substrate|sample|specimen|coupon|panel|scribe|serial"
    r"|scheibe|oblea|muestra|plaquette|échantillon|fetta|campione|amostra"
    r"|ウェハー?|ウエハー?|晶圆|晶圓|片号|웨이퍼",
    "slot": r"(?:cassette|wafer)?slot",
    "record": r"record|id|meas(?:urement)?(?=id|no|num)",
    "run": r"run",
}
_SITE = (
    r"(?:meas(?:urement)?|test)?(?:site|point|pt)|(?:mess)?punkt|messstelle|punto|ponto"
    r"|測定点|测量点|点位|ポイント|포인트"
)
_PLACE = (
    r"(?:meas(?:urement)?|mess|wafer)?(?:position|pos|location|loc)|die|field|spot|zone|radius"
    r"|posici[oó]n|posizione|位置"
)
_AXIS = r"(?:die|stage|site|pos|position)?([xy])(?:pos|position|coord|coordinate|loc)?(?:mm|um|cm)?"
_SIDE = r"cent(?:er|re)|cen|ctr|mid|middle|edge|top|bottom|bot|left|lef|right|rgt|flat|notch"
_SIDES = re.compile(rf"(?:{_SIDE}|north|south|east|west|upper|lower|inner|outer)+|[ctblrnsew]")
_STAGE = re.compile(r"(?:^|[\W_])(?:(pre|before|initial|incoming)|post|after|final)(?:$|[\W_])")
_AVERAGE = re.compile(
    r"(?:sub)?totals?|summe|gesamt|合计|合計|총계|means?|averages?|avg"
    r"|mittelwert|moyenne|平均值?|평균|median|stddev|stdev[ps]?|sigmas?|deviation"
    r"|standardabweichung|stabw|标准差|標準偏差"
)
_COMPUTED = re.compile(
    rf"{_AVERAGE.pattern}|sum|ave|min|max|minimum|maximum|count|std|sd|σ|variance|range|spannweite"
    r"|spread|cv|rsd|(?:non)?uniformity|unif|nu|wiwnu|[cp]pk?"
)
_STATED = re.compile(
    r"nominal|target|sollwert|setpoint|specs?|specification|limits?|tolerance|[ul][sc]l|cl|n|var"
    r"|summary|statistics|percentile|quartile|error"
)
_FILLER = re.compile(
    r"\d+|of|all|the|grand|overall|lot|wafers?|runs?|dev|standard|upper|lower|control|value|half"
    r"|high|low|non|x|s|p|pct|nm|å|um|μm"
)
_TOKEN = re.compile(r"[^\W\d_]+\d*|\d+")
_UNITS = re.compile(
    r"(?:[nuμmck]?m|å|a|ang|angstroms?|[mk]?(?:w|v|a|g|hz|pa|torr|bar|ohms?|ω)|mpa|gpa|mhz|mt|psi"
    r"|rpm|sccm|slm|°[cf]?|degc?|c|k|%|pct|ppm|m?j|m?s|secs?|seconds?|mins?|minutes?|hr?s?|hours?)"
    r"[23]?(?:/\w+)?\.?"
)


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Without case, spaces or punctuation, so that "Dep Time" is dep_time."""
    return re.sub(r"[\W_]+", "", _plain(text)) or text


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def words(heading: str) -> list[str]:
    """As in dep, time and s, of "DepTime (s)"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def id_kind(heading: str) -> str | None:
    """What a column under this heading names: a lot, carrier, wafer, slot, record or run."""
    word = fold(heading)
    return next(
        (k for k, words in _IDS.items() if re.fullmatch(f"(?:{words}){_SUFFIX}", word)), None
    )


def heads_sites(heading: str) -> bool:
    """Whether a heading plainly says that its column numbers the sites."""
    return bool(re.fullmatch(f"(?:{_SITE}){_SUFFIX}", fold(heading)))


def heads_places(heading: str) -> bool:
    """Whether it says "position" or the like, which may be on a wafer or in a furnace."""
    return bool(re.fullmatch(f"(?:{_PLACE}){_SUFFIX}(?:mm)?", fold(heading)))


def axis(heading: str) -> str | None:
    """Which coordinate of a site stands under a heading: x, y or none."""
    return match[1] if (match := re.fullmatch(_AXIS, fold(heading))) else None


def names_site(text: str) -> bool:
    """Whether a text is a place on a wafer, such as "Centre" or "top left"."""
    return bool(_SIDES.fullmatch(fold(text)))


def stage(text: str) -> str | None:
    """Whether a text says "before" or "after", or neither."""
    match = _STAGE.search(_plain(text))
    return match and ("before" if match[1] else "after")


@lru_cache(maxsize=4096)
def is_statistic(text: str) -> bool:
    """Whether a label is wholly that of a statistic or a limit, such as "3 sigma" or "USL"."""
    words = _TOKEN.findall(re.sub(r"\(.*\)", "", _plain(text)))
    own = [word for word in words if _COMPUTED.fullmatch(word) or _STATED.fullmatch(word)]
    rest = all(word in own or _FILLER.fullmatch(word) for word in words)
    return bool(own) and rest and not words[-1].isdigit()


def is_average(text: str) -> bool:
    """Whether a label holds a word that only a summary would, as "L101 average" does."""
    return any(map(_AVERAGE.fullmatch, _TOKEN.findall(_plain(text))))


@lru_cache(maxsize=4096)
def is_computed(text: str) -> bool:
    """Whether a label says that its numbers were computed from others, and not just stated."""
    words = _TOKEN.findall(_plain(text))
    return is_average(text) or (is_statistic(text) and any(map(_COMPUTED.fullmatch, words)))


def are_stages(labels: Iterable[str]) -> bool:
    """Whether some of these labels say "before", and some "after"."""
    return {"before", "after"} <= set(map(stage, labels))


def is_unit(text: str) -> bool:
    """Whether a word is a unit that a fab uses."""
    return bool(_UNITS.fullmatch(_plain(text)))


def unit_key(unit: str) -> str:
    """One spelling for those of a unit, so that "µm" is "um", and "A" is "Å"."""
    key = _plain(unit).rstrip(".").replace("μ", "u")
    return re.sub(r"^(?:å|angstroms?|ang)(?![a-z])", "a", re.sub(r"sec(?:ond)?s?$", "s", key))
