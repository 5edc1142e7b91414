import socket

import pytest

from gmanet.harness.lab.daemons.etcd import PrivateEtcd


@pytest.fixture
def idle_etcd(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        etcd = PrivateEtcd(tmp_path, free.getsockname()[1])
    yield etcd
    etcd.kill()


@pytest.fixture
def etcd(idle_etcd):
    idle_etcd.start()
    return idle_etcd
