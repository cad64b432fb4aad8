"""The options of a fit as one record, which a result holds as JSON."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, fields

from xcmfm.core.structure import Rank
from xcmfm.estimate.options import Settings
from xcmfm.panel.labels import Stack


@dataclass(frozen=True)
class StoredBlock:
    """`side` is "row" or "col", `rank` is as it was asked for, and `constraint` describes it."""

    term: str
    side: str
    rank: Rank
    constraint: str | None


@dataclass(frozen=True)
class StoredOptions:
    """`name` and `attrs` are the data's; `renamed` maps the result's names to the data's own.

    `stacks` says how each side of several dimensions was made, under the result's names.
    A field that is added to this or to `Settings` needs a default, which older results get.
    """

    model: str
    blocks: tuple[StoredBlock, ...]
    interactions: bool
    anchored: bool
    settings: Settings
    weighted: list[str]
    rotation: str | None
    name: str | None
    attrs: dict[str, str]
    renamed: dict[str, str]
    timezone: str | None
    period: str | None
    stacks: dict[str, Stack] = field(default_factory=dict)

    def to_json(self) -> str:
        record = asdict(self)
        settings = record.pop("settings")
        return json.dumps(record | settings)

    @classmethod
    def from_json(cls, text: str) -> StoredOptions:
        """Raises KeyError, TypeError or ValueError if the text is damaged."""
        record = dict(json.loads(text))
        record["lags"] = tuple(record["lags"])
        record["blocks"] = tuple(StoredBlock(**block) for block in record["blocks"])
        record["stacks"] = {
            dim: Stack(tuple(own["dims"]), {n: tuple(span) for n, span in own["spans"].items()})
            for dim, own in record.get("stacks", {}).items()
        }
        record["settings"] = Settings(
            **{f.name: record[f.name] for f in fields(Settings) if f.name in record}
        )
        return cls(**{f.name: record[f.name] for f in fields(cls) if f.name in record})
