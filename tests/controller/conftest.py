import pytest
from dummy_switches import switches_and_controller


@pytest.fixture
def bench():
    with switches_and_controller() as both:
        yield both


@pytest.fixture
def ovs(bench):
    return bench[0]


@pytest.fixture
def controller(bench):
    return bench[1]


@pytest.fixture
def serve(ovs, controller):
    """Build a network, start the controller on it, and connect the switches but those in `absent`."""

    def start(network, *args, absent=(), wait=True):
        controller.write(network)
        controller.start("--cache-wait", "0.25", *args)
        ovs.build(network)
        ovs.point([name for name in network.switch_by_name if name not in absent], f"tcp:{controller.listen}")
        if absent or not wait:
            return None
        status = controller.until_in_sync()
        ovs.shorten_backoff()
        return status

    return start
