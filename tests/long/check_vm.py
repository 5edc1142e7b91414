"""`./run long vm`: build the box, start it with `vagrant up` under software emulation, and use it."""

import os
import time

import pytest
import units_in_guest as units
from fresh_checkout import ROOT, copy_checkout, succeed
from vagrant_guest import open_libvirt

# A test could depend on the machine if it makes a Linux device, queue or firewall rule, or acts as another
# user. That is every lab test but these, whose switches have dummy ports and whose peers are on loopback.
LOOPBACK_ONLY = ("tests/controller/", "tests/test_manual_examples.py")
BUT_WITH_DEVICES = ("tests/controller/hosts/", "tests/controller/test_lab.py")

# Only the first, since the card is the VM's way out.
FIRST_CHANGE_OF_A_PORT = """
from types import SimpleNamespace
from gmanet.devices.ports import update_device
next(update_device(None, SimpleNamespace(device="eth0")))
"""

SEEDED = """
  config.vm.synced_folder "..", "/home/vagrant/gmanet", disabled: true
  config.vm.synced_folder "..", "/srv/checkout", type: "rsync", rsync__exclude: ["*.box", ".vagrant"]
  config.vm.provider("libvirt") {{ |libvirt| libvirt.storage :file, device: :cdrom, path: "{seed}" }}
"""


def machine_tests(checkout):
    """The files with such tests that measure no rate. Naming them spares the VM collecting all others."""
    files = succeed("git", "grep", "-l", "mark.untimed", "--", "*/test_*.py", cwd=checkout).split()
    return [name for name in files if name.startswith(BUT_WITH_DEVICES) or not name.startswith(LOOPBACK_ONLY)]


@pytest.fixture(scope="module")
def libvirt(tmp_path_factory):
    checkout = copy_checkout(tmp_path_factory.mktemp("checkout"))
    start = time.monotonic()
    succeed(checkout / "vagrant/build-box.sh", "amd64", "test")
    print(f"building the box: {time.monotonic() - start:.0f} s")
    with open_libvirt(tmp_path_factory.mktemp("libvirt"), checkout) as opened:
        yield opened


@pytest.fixture(scope="class")
def guest(libvirt):
    print(libvirt.up())
    yield libvirt
    libvirt.vagrant("destroy", "--force")


@pytest.mark.parametrize("box", ["", "my-box", "/boxes/debian.box"])
def test_the_vagrantfile_is_valid(box, tmp_path):
    settings = {"VAGRANT_CHECKPOINT_DISABLE": "1", "VAGRANT_DOTFILE_PATH": str(tmp_path), "GMANET_BOX": box}
    succeed("vagrant", "validate", "--ignore-provider", cwd=ROOT / "vagrant", env=os.environ | settings)


class TestInTheVM:
    def test_provisioning_again_finds_nothing_to_do(self, guest):
        assert guest.run("GMANET_COMPILE=no gmanet/deploy/install.sh lab") == ""

    def test_updating_the_copy_spares_the_users_files(self, guest):
        guest.run("cd gmanet; mkdir results; touch mine.yaml results/a.csv cli/removed.py")
        guest.vagrant("rsync")
        guest.run("cd gmanet; test ! -e cli/removed.py; rm mine.yaml results/a.csv")

    def test_verify_passes_on_the_kernel_datapath(self, guest):
        print(guest.run("GMANET_COMPILE=no gmanet/run gmanet verify ba:3,1 --datapath kernel"))

    def test_a_virtio_card_is_stopped_from_merging_frames(self, guest):
        shown = "sudo ethtool -k eth0 | grep rx-gro-hw"
        assert guest.run(shown) == "rx-gro-hw: on\n"
        guest.run(f"sudo gmanet/.venv/bin/python -Pc '{FIRST_CHANGE_OF_A_PORT}'")
        assert guest.run(shown) == "rx-gro-hw: off\n"

    def test_the_tests_that_rest_on_the_machine_pass(self, guest):
        chosen = f"-m 'untimed and not long' {' '.join(machine_tests(guest.checkout))}"
        # With random addresses, QEMU would translate each library anew for every process.
        run = "sudo GMANET_COMPILE=no setarch --addr-no-randomize gmanet/run"
        print(guest.run(f"set -o pipefail; {run} test -v {chosen} | tee tests.log"))

    def test_the_units_come_back(self, guest):
        units.install_units(guest)
        for event in (units.start_before_the_devices_exist, units.upgrade_open_vswitch, units.reboot):
            print(event.__name__)
            event(guest)
            units.check_all_is_well(guest)


def test_cloud_init_provisions_the_vm(libvirt, tmp_path):
    """As under Multipass: a seed image, and the checkout mounted once cloud-init has ended."""
    (tmp_path / "meta-data").write_text("instance-id: gmanet\n")
    files = (f"user-data={libvirt.checkout}/vagrant/cloud-init.yaml", "meta-data")
    succeed("genisoimage", "-o", "seed.iso", "-V", "cidata", "-r", "-graft-points", *files, cwd=tmp_path)
    libvirt.up("--no-provision", more=SEEDED.format(seed=tmp_path / "seed.iso"))
    assert "DataSourceNoCloud" in libvirt.run("sudo cloud-init status --wait --long")
    # The box holds an installation already, so the installer is given work for apt and for pip.
    libvirt.run("sudo dpkg --remove iperf3; rm gmanet/run gmanet/.venv/installed* gmanet/.venv/bin/gmanet")
    libvirt.run("touch gmanet/mine.yaml; echo GMANET_COMPILE=no | sudo tee /etc/default/gmanet-install")
    libvirt.run("sudo mount --mkdir --bind /srv/checkout /mnt/gmanet; sudo systemctl start gmanet-install")
    libvirt.run("command -v iperf3; test -x gmanet/.venv/bin/gmanet; test -e gmanet/mine.yaml")
    assert "ok: " in libvirt.run("GMANET_COMPILE=no gmanet/run gmanet check gmanet/examples/clearing.yaml")
