"""The SQL that is sent, for tests that count it rather than time it."""

from contextlib import contextmanager

import sqlalchemy as sa


@contextmanager
def statements():
    found = []

    def note(_connection, _cursor, statement, *_):
        found.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        yield found
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
