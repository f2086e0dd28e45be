import pytest

from tests.desk import Desk

QUICK_TO_NOTICE = {"session_timeout_ms": 2000, "heartbeat_interval_ms": 400}


@pytest.fixture
def streaming(any_desk, topic):
    """A desk on Kafka, with each database in turn."""
    any_desk.document["kafka"] = topic.settings | {"client": QUICK_TO_NOTICE}
    return any_desk


@pytest.fixture
def shared(tmp_path, postgres, topic):
    """A desk on Kafka and PostgreSQL."""
    desk = Desk(tmp_path, postgres.new_database())
    desk.document["kafka"] = topic.settings | {"client": QUICK_TO_NOTICE}
    yield desk
    for daemon in desk.daemons:
        daemon.kill()
