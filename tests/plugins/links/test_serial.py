import pytest

from ddc_plugins.links import Serial
from tests.servers.serial_line import Server


def test_it_reads_and_writes_every_signal_of_the_rig(tmp_path):
    with Server(tmp_path) as server:
        at = server.addresses
        link = Serial(**server.options(write=True, heartbeat=at["heartbeat"], enable=at["enable"]))
        link.connect()
        assert link.read(list(at.values()))[:5] == pytest.approx([40, 50, 50, 1, 0], abs=0.2)
        link.send({at["valve"]: 41.3, at["heartbeat"]: 7})
        assert link.read([at["valve"]]) == server.written() == [link.rounded(at["valve"], 41.3)]
        assert server.written("heartbeat") == [7]
        link.disconnect()
