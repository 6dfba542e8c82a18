"""Storing each plan's document. What plans share is stored apart from them, so deleting one never harms another."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import insert_rows
from parkgrid.scheduler.database.packed_documents import (
    compress,
    dictionary_of,
    digest_of,
    expand,
    join_window,
    split_window,
)

_DETAILS, _PARTS, _PLANS = tables.plan_details, tables.shared_parts, tables.plans
# The database numbers the parts.
_NEW_PARTS = sa.Table(_PARTS.name, sa.MetaData(), *(sa.Column(name) for name in ("site", "digest", "data")))
_DICTIONARY = sa.select(_PARTS.c.data).where(_PARTS.c.id == _DETAILS.c.dictionary_id).scalar_subquery()
_OF_PLAN = sa.select(_DETAILS, _DICTIONARY.label("dictionary")).where(_DETAILS.c.plan_id == sa.bindparam("plan_id"))


def save_details(connection: Connection, site: str, day: date, plan_id: int, details: dict[str, Any]) -> None:
    """The caller holds the site's lock."""
    details, days = split_window(details)
    earlier = sa.select(_PLANS.c.id).where(_PLANS.c.site == site, _PLANS.c.day == day, _PLANS.c.id != plan_id)
    earlier_id = connection.scalar(earlier.order_by(_PLANS.c.revision.desc()).limit(1))
    if earlier_id and (row := connection.execute(_OF_PLAN, {"plan_id": earlier_id}).first()):
        dictionary_id, dictionary = row.dictionary_id, expand(row.dictionary)
    else:
        dictionary = dictionary_of(details)
        (dictionary_id,) = _save_parts(connection, site, [dictionary])
    window_ids = compress(_save_parts(connection, site, days)) if days else None
    insert_rows(connection, _DETAILS, [(plan_id, dictionary_id, window_ids, compress(details, dictionary))])


def read_details(connection: Connection, plan_id: int, with_window: bool) -> dict[str, Any]:
    row = connection.execute(_OF_PLAN, {"plan_id": plan_id}).first()
    if row is None:
        return {}
    details = expand(row.document, expand(row.dictionary))
    if not with_window or row.window_ids is None:
        return details
    ids = expand(row.window_ids)
    days = {part.id: expand(part.data) for part in connection.execute(sa.select(_PARTS).where(_PARTS.c.id.in_(ids)))}
    return join_window(details, [days[part_id] for part_id in ids])


def delete_unused_parts(connection: Connection, site: str) -> None:
    """The caller holds the site's lock, so no plan is about to use one."""
    unused = set(connection.scalars(sa.select(_PARTS.c.id).filter_by(site=site)))
    uses = sa.select(_DETAILS.c.dictionary_id, _DETAILS.c.window_ids).join(_PLANS).where(_PLANS.c.site == site)
    for dictionary_id, window_ids in connection.execute(uses):
        unused -= {dictionary_id, *(expand(window_ids) if window_ids else [])}
    if unused:
        connection.execute(_PARTS.delete().filter_by(id=sa.bindparam("own_id")), [{"own_id": own} for own in unused])


def _save_parts(connection: Connection, site: str, parts: Sequence[Any]) -> list[int]:
    digests = list(map(digest_of, parts))
    ids = _part_ids(connection, site, set(digests))
    if new := {digest: part for digest, part in zip(digests, parts, strict=True) if digest not in ids}:
        insert_rows(connection, _NEW_PARTS, ((site, digest, compress(part)) for digest, part in new.items()))
        ids |= _part_ids(connection, site, new.keys())
    return [ids[digest] for digest in digests]


def _part_ids(connection: Connection, site: str, digests: Collection[bytes]) -> dict[bytes, int]:
    query = sa.select(_PARTS.c.digest, _PARTS.c.id).where(_PARTS.c.site == site, _PARTS.c.digest.in_(digests))
    return {row.digest: row.id for row in connection.execute(query)}
