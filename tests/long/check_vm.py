"""`./run long vm`: the Vagrantfile is valid, and its provisioning works on a bare Debian 12."""

import os
import re
import shutil
import time
from pathlib import Path

import pytest
from fresh_checkout import ROOT, copy_checkout, succeed

CHECKOUT = "/home/vagrant/gmanet"

# pivot_root, because Mininet's hosts enter mount namespaces, which would take them out of a chroot.
ENTER = """
mount --bind "$0" "$0" && cd "$0"
mount -t proc proc proc && mount -t sysfs sysfs sys && mount --rbind /dev dev && mount -t tmpfs tmpfs run
pivot_root . mnt && umount --lazy /mnt
exec runuser -u "$1" -- bash -c "$2"
"""


def inside(root, user, command):
    environment = {**os.environ, "PATH": "/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}
    environment.pop("GMANET_VENV", None)
    namespaces = ("unshare", "--mount", "--pid", "--fork", "--kill-child")
    return succeed(*namespaces, "sh", "-ec", ENTER, root, user, command, env=environment)


def bare_debian(root):
    """Only what a Vagrant box promises: the user vagrant, with sudo."""
    root.chmod(0o755)
    succeed("debootstrap", "--variant=minbase", "--include=sudo", "bookworm", root)
    shutil.copy("/etc/hosts", root / "etc")
    # It shares this machine's network: so it starts no services, and trusts the same certificates.
    (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")
    (root / "usr/sbin/policy-rc.d").chmod(0o755)
    certificates = Path("/usr/local/share/ca-certificates")
    shutil.copytree(certificates, root / certificates.relative_to("/"), dirs_exist_ok=True)
    (root / "etc/sudoers.d/vagrant").write_text("vagrant ALL=(ALL) NOPASSWD: ALL\n")
    copy_checkout(root / CHECKOUT[1:])
    inside(root, "root", "useradd vagrant && chown -R vagrant: /home/vagrant")


@pytest.mark.parametrize("box", ["", "my-box", "/boxes/debian.box"])
def test_the_vagrantfile_is_valid(box, tmp_path):
    settings = {"VAGRANT_CHECKPOINT_DISABLE": "1", "VAGRANT_DOTFILE_PATH": str(tmp_path), "GMANET_BOX": box}
    succeed("vagrant", "validate", "--ignore-provider", cwd=ROOT / "vagrant", env=os.environ | settings)


@pytest.mark.lab
def test_provisioning_twice_leaves_a_working_demo(tmp_path):
    bare_debian(tmp_path)
    inline = re.search(r'inline: "(.*)"', (ROOT / "vagrant/Vagrantfile").read_text())[1]
    for attempt in ("first", "second"):
        start = time.monotonic()
        printed = inside(tmp_path, "vagrant", inline.replace("#{checkout}", CHECKOUT))
        print(f"{attempt} provisioning: {time.monotonic() - start:.1f} s")
    assert printed == "", "the second run still found something to do"
    print(inside(tmp_path, "vagrant", f"cd {CHECKOUT} && ./run demo"))
    assert (tmp_path / CHECKOUT[1:] / "gmanet-report.html").exists()
