"""What the header of a GEO file says of its samples: titles, characteristics by channel, and subsets."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from slores_ooc.readers.formats.expression import Facts
from slores_ooc.schema.names import TEXT, listed, shown

SAMPLE_FIELD = re.compile(r"!Sample_(title|source_name_ch\d|description|characteristics_ch\d)")
#: In the place of a channel, for a field of free text such as the title.
_FREE_TEXT = ""
_FIRST_CHANNEL = "ch1"
_BETWEEN_VALUES = "; "

#: For each sample, its values of one name in one channel.
_Values = list[list[str]]


class SampleFacts:
    """Collects the values by name, channel and sample. Samples need not have the same characteristics."""

    def __init__(self) -> None:
        self._values: dict[str, dict[str, dict[str, list[str]]]] = defaultdict(lambda: defaultdict(dict))

    def add_field(self, sample: str, field: str, text: str) -> None:
        """A characteristic names itself, as in "tissue: liver"."""
        if field.startswith("characteristics") and ":" in text:
            name, _, value = text.partition(":")
            self.add(sample, name, value, channel=field.rpartition("_")[2])
        else:
            self.add(sample, field, text, channel=_FREE_TEXT)

    def add(self, sample: str, name: str, value: str, channel: str = _FIRST_CHANNEL) -> None:
        if value.strip():
            self._values[name.strip()][channel].setdefault(sample, []).append(value.strip())

    def facts(self, ids: Sequence[str]) -> Facts:
        """A column for each name. A name in two channels, or twice in one sample, has further columns for its parts."""
        facts = Facts({"geo_accession": np.array(ids, TEXT)})
        parts: dict[str, np.ndarray] = {}
        for name, by_channel in self._values.items():
            channels = {key: [by_channel[key].get(sample, []) for sample in ids] for key in sorted(by_channel)}
            columns = {key: _column(values, key) for key, values in channels.items()}
            channel = _telling_channel(columns)
            remarks = []
            facts.columns[name] = columns[channel]
            if len(columns) > 1 and channel == next(iter(columns)):
                facts.columns[name] = _first_given(list(columns.values()))
            if len(columns) > 1:
                own = {f"{name}_{key}": column for key, column in columns.items() if key != _FREE_TEXT}
                parts |= own
                if channel != _FREE_TEXT and not all(np.array_equal(one, columns[channel]) for one in own.values()):
                    remarks.append(f"is that of channel {channel[-1]}; the channels are {listed(list(own))}")
            if any(len(set(values)) > 1 for values in channels[channel]):
                own = _numbered(name, channels[channel])
                parts |= own
                taken = "is the first of" if channel == _FREE_TEXT else "joins"
                remarks.append(f"{taken} a sample's several values; singly they are {listed(list(own))}")
            if remarks:
                facts.remarks[name] = f"{shown(name)} {', and '.join(remarks)}"
        facts.columns.update({name: column for name, column in parts.items() if name not in facts.columns})
        return facts


def _column(values: _Values, channel: str) -> np.ndarray:
    """The values of a characteristic belong together. Further lines of free text are about other things."""
    most = 1 if channel == _FREE_TEXT else None
    return np.array([_BETWEEN_VALUES.join(dict.fromkeys(own[:most])) for own in values], TEXT)


def _numbered(name: str, values: _Values) -> dict[str, np.ndarray]:
    """Each sample's first value, its second, and so on."""
    places = range(max(map(len, values)))
    return {f"{name}_{at + 1}": np.array([own[at] if at < len(own) else "" for own in values], TEXT) for at in places}


def _telling_channel(columns: dict[str, np.ndarray]) -> str:
    """The first in which the samples differ. A channel that is the same in all holds the common reference."""
    varying = (key for key, column in columns.items() if key == _FREE_TEXT or len(set(column.tolist()) - {""}) > 1)
    return next(varying, next(iter(columns)))


def _first_given(columns: list[np.ndarray]) -> np.ndarray:
    """For each sample, the value of the first column that has one."""
    return np.select([column != "" for column in columns], columns, np.array("", TEXT))
