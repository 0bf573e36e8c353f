"""The general mapping from a document to readings.

A message holds records. A record has an asset, perhaps a time and an age, and one value or a tree of them.
"""

from dataclasses import fields, replace
from typing import Any

from msgspec import Struct

from edge_agent.config.source import Source
from edge_agent.errors import InputError
from edge_agent.ingest.decoded import Decoded, check_count, check_depth
from edge_agent.ingest.formats import FORMATS
from edge_agent.ingest.names import clean_name, shown
from edge_agent.ingest.paths import Getter, NameTemplate, first_found, getter
from edge_agent.ingest.quality import QUALITY_KEYS, doubts, is_good
from edge_agent.ingest.sender_clock import SenderClock
from edge_agent.ingest.values import LARGEST, as_age, as_number, is_text
from edge_agent.records import Reading

TIME_KEYS = (
    *("time", "timestamp", "ts", "SourceTimestamp", "Time", "Timestamp", "TimeStamp", "timeStamp"),
    *("TIME", "TIMESTAMP", "timestamp_ms", "datetime", "dateTime", "DateTime", "ServerTimestamp", "_time"),
)
VALUE_KEYS = ("value", "Value", "val", "VALUE")
MAX_CHANNELS = 16  # a longer list of numbers is a waveform or a spectrum
_NOT_SIGNALS = frozenset({*TIME_KEYS, "age", "SourcePicoseconds", "ServerPicoseconds", "UaType"})
_BESIDE_VALUE = _NOT_SIGNALS | QUALITY_KEYS | {*VALUE_KEYS, "Type"}
_PLAIN_KEYS = frozenset({"value", "time", "age"})


class Route(Struct, gc=False):
    """What a topic says. The asset and signal are None where the payload has a part in them."""

    levels: dict[str, str]
    origin: str
    asset: str | None
    signal: str | None


class _Walk(Struct, gc=False):
    """What all the values of one record share."""

    out: Decoded
    asset: str
    origin: str
    now: float
    seen: int = 0  # values found, missing and doubted ones included


class Mapping:
    def __init__(self, source: Source, zone: str | None) -> None:
        named = FORMATS[source.format]
        given = {key.name: getattr(source, key.name, None) for key in fields(named)}
        if source.value or source.values:
            named = replace(named, value=None, values=None)
        paths = replace(named, **{key: path for key, path in given.items() if path is not None})
        self._paths = paths
        self._source = source
        self._clock = SenderClock(source.timezone or zone, source.date_order)
        self._asset, self._signal, self._origin = (
            NameTemplate(f"{{{key}}}" if f"{{{key}}}" in source.topic and not given[key] else path or key)
            for key, path in (("asset", paths.asset), ("signal", paths.signal), ("origin", paths.origin))
        )
        self._records, self._value, self._values, self._time, self._age, self._good = (
            getter(path) if path else None
            for path in (paths.records, paths.value, paths.values, paths.time, paths.age, paths.good)
        )
        self._plain = source.format == "json" and not any(
            path is not None for key, path in given.items() if key not in ("asset", "signal")
        )
        # Keys that say what a record is about are not themselves measurements.
        spoken_for = (*self._asset.paths, *self._signal.paths, paths.time, paths.age, paths.good)
        self._claimed = _NOT_SIGNALS | {key for path in spoken_for if path for key in path.split(" || ")}
        self._claimed -= {"signal"}

    def route(self, levels: dict[str, str], origin: str) -> Route:
        asset, signal = (
            name.fill(levels) if all(path in levels or path[0] == "'" for path in name.paths) else None
            for name in (self._asset, self._signal)
        )
        return Route(
            levels,
            origin,
            None if asset is None else self._renamed(asset),
            None if signal is None else clean_name(signal, "signal"),
        )

    def read(self, route: Route, payload: bytes, now: float) -> Decoded:
        document = self._paths.parse(payload)
        asset, signal = route.asset, route.signal
        if self._plain and asset and signal:
            # Most messages are one of these two forms, which need no search.
            if type(document) is float and -LARGEST <= document <= LARGEST:
                return Decoded([Reading(asset, signal, document, None, None, route.origin)])
            if type(document) is dict and _PLAIN_KEYS.issuperset(document):
                try:
                    value = as_number(document["value"])
                    age = as_age(document["age"]) if "age" in document else None
                    time = self._clock.read(document.get("time"), now, (asset, signal))
                except (KeyError, InputError):
                    value = None
                if value is not None:
                    return Decoded([Reading(asset, signal, value, time, age, route.origin)])
        return self._read_records(route, document, now)

    def _read_records(self, route: Route, document: Any, now: float) -> Decoded:
        out = Decoded([])
        for message in document if type(document) is list and self._records else [document]:
            for record in self._records_in(message, now):
                try:
                    if isinstance(record, InputError):
                        raise record
                    self._read_record(route, record, message, now, out)
                except InputError as error:
                    out.report(str(error))
                check_count(len(out.readings))
        return out

    def _records_in(self, message: Any, now: float) -> list[Any]:
        found = self._records(message) if self._records else None
        if found is None:
            if self._source.records:
                raise InputError(f"the message has nothing at `records` ({self._source.records})")
            found = message
        records = found if type(found) is list else [found]
        check_count(len(records))
        return self._paths.reshape(records, now) if self._paths.reshape else records

    def _read_record(self, route: Route, record: Any, message: Any, now: float, out: Decoded) -> None:
        scopes = (record,) if message is record else (record, message)
        if type(record) is not dict and self._source.format != "json":
            raise InputError(f"{shown(record)} is not a {self._source.format} message")
        if self._good and not is_good(self._good(record)):
            return
        if type(record) is dict and self._values and doubts(record):
            return
        walk = _Walk(out, route.asset or self._asset_in(route, scopes), self._origin_in(route, scopes), now)
        signal = route.signal or self._signal_in(route, record, scopes)
        time = self._time_in(self._stated_time(scopes), walk, signal)
        age = as_age(first_found(self._age, scopes) if self._age else self._usual_age(scopes))
        if self._value:
            name = signal or clean_name(str(self._paths.value), "signal")
            self._add(self._single_value(self._value, record), name, time, age, walk)
            return
        tree = self._values(record) if self._values else record
        if tree is None and self._values:
            raise InputError(f"the message has nothing at `values` ({self._paths.values})")
        self._read_tree(tree, signal, time, age, walk, nested=tree is not record)

    def _read_tree(
        self, tree: Any, signal: str | None, time: float | None, age: float | None, walk: _Walk, nested: bool
    ) -> None:
        if type(tree) is not dict:
            if signal is None:
                as_number(tree)
                raise InputError("a bare value needs a name: put {signal} in the source's topic")
            self._add(tree, signal, time, age, walk)
            return
        if nested:
            time, age = self._own_time_and_age(tree, time, age, walk, signal)
        if signal and (key := _value_key(tree)):
            if not doubts(tree):
                self._add(tree[key], signal, time, age, walk)
            return
        if not nested and doubts(tree):
            return
        skipped = _NOT_SIGNALS if nested else self._claimed
        prefix = f"{signal}." if signal and signal not in tree else ""
        self._branches(tree, prefix, skipped, time, age, walk, 1)
        if not walk.seen:
            raise InputError("the message holds no number")

    def _branches(
        self,
        node: dict[str, Any],
        prefix: str,
        skipped: frozenset[str],
        time: float | None,
        age: float | None,
        walk: _Walk,
        depth: int,
    ) -> None:
        check_count(len(node) + len(walk.out.readings))
        for key, child in node.items():
            name = prefix + key
            if key in skipped or (depth > 1 and name in self._claimed) or is_text(child):
                continue
            try:
                self._branch(child, name, time, age, walk, depth)
            except InputError as error:
                walk.seen += 1
                walk.out.report(str(error))

    def _branch(
        self, node: Any, name: str, time: float | None, age: float | None, walk: _Walk, depth: int
    ) -> None:
        check_depth(depth)
        if type(node) is list:
            series = all(type(item) is dict and _value_key(item) and _has_when(item) for item in node)
            if series or len(node) <= MAX_CHANNELS:
                for at, item in enumerate(node):
                    if not is_text(item):
                        self._branch(item, name if series else f"{name}.{at}", time, age, walk, depth + 1)
        elif type(node) is not dict:
            self._add(node, clean_name(name, "signal"), time, age, walk)
        elif doubts(node):
            walk.seen += 1
        else:
            time, age = self._own_time_and_age(node, time, age, walk, name)
            key = _value_key(node) or ("Body" if "Body" in node and "Type" in node else None)
            if key and not is_text(node[key]):
                self._branch(node[key], name, time, age, walk, depth + 1)
            skipped = _BESIDE_VALUE | {key} if key else _NOT_SIGNALS
            self._branches(node, f"{name}.", skipped, time, age, walk, depth + 1)

    def _add(self, value: Any, signal: str, time: float | None, age: float | None, walk: _Walk) -> None:
        walk.seen += 1
        if type(value) is not float or not -LARGEST <= value <= LARGEST:
            try:
                value = as_number(value)
            except InputError as error:
                raise InputError(f"{signal}: {error}") from None
        if value is not None:
            walk.out.readings.append(Reading(walk.asset, signal, value, time, age, walk.origin))

    def _single_value(self, get: Getter, record: Any) -> Any:
        value = get(record)
        path = self._paths.value
        if value is None and not (type(record) is dict and path in record):
            raise InputError(f"the message has nothing at `value` ({path})")
        # A gateway's list holds its text tags too, which are no fault.
        return None if self._paths.signal and (is_text(value) or type(value) is list) else value

    def _asset_in(self, route: Route, scopes: tuple[Any, ...]) -> str:
        name = self._asset.fill(route.levels, *scopes)
        if name is not None:
            return self._renamed(name)
        if given := self._source.asset:
            raise InputError(
                f"the message has nothing at `asset` ({given}). For a fixed name, write asset = \"'{given}'\""
            )
        raise InputError("the message names no asset. Put {asset} in the source's topic, or give it `asset`")

    def _renamed(self, name: str) -> str:
        return clean_name(self._source.rename.get(name, name))

    def _signal_in(self, route: Route, record: Any, scopes: tuple[Any, ...]) -> str | None:
        name = self._signal.fill(route.levels, *scopes)
        if self._paths.signal:
            if name is None:
                raise InputError(f"the message has nothing at `signal` ({self._paths.signal})")
        elif name is None or not (self._value or self._values or _value_key(record)):
            return None
        return clean_name(name, "signal")

    def _origin_in(self, route: Route, scopes: tuple[Any, ...]) -> str:
        detail = self._origin.fill(*scopes) if self._paths.origin else None
        return f"{route.origin} ({detail[:200]})" if detail else route.origin

    def _stated_time(self, scopes: tuple[Any, ...]) -> Any:
        return first_found(self._time or _usual_time, scopes) if self._paths.time != "" else None

    def _usual_age(self, scopes: tuple[Any, ...]) -> Any:
        return first_found(_age_key, scopes) if self._paths.age != "" else None

    def _own_time_and_age(
        self, node: dict[str, Any], time: float | None, age: float | None, walk: _Walk, signal: str | None
    ) -> tuple[float | None, float | None]:
        if self._source.time is None and (stated := _usual_time(node)) is not None:
            time = self._time_in(stated, walk, signal)
        if self._source.age is None and "age" in node:
            age = as_age(node["age"])
        return time, age

    def _time_in(self, stated: Any, walk: _Walk, signal: str | None) -> float | None:
        try:
            return self._clock.read(stated, walk.now, (walk.asset, signal))
        except InputError as error:
            walk.out.report(f"time: {error}. The time of arrival is used")
            return None


def _usual_time(node: Any) -> Any:
    if type(node) is dict:
        for key in TIME_KEYS:
            if key in node:
                return node[key]
    return None


def _age_key(node: Any) -> Any:
    return node.get("age") if type(node) is dict else None


def _has_when(node: dict[str, Any]) -> bool:
    return "age" in node or _usual_time(node) is not None


def _value_key(node: dict[str, Any]) -> str | None:
    for key in VALUE_KEYS:
        if key in node:
            return key
    return None
