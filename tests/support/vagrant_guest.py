"""The project's Vagrant VM under libvirt and software emulation, with nothing changed on this machine.

libvirtd, its bridge and its firewall rules live in namespaces of their own, with an /etc and a /var of their
own, and end with them. slirp4netns gives that network a way out, as an ordinary program's connections.
"""

import os
import shlex
import subprocess
from contextlib import ExitStack, contextmanager

from fresh_checkout import succeed

from gmanet.harness.linux import wait_until

LIBVIRT = """
mkdir -p etc etc-work var/lib/libvirt/images var/log var/cache var/tmp
ln -s /run var/run
mount -t overlay -o lowerdir=/etc,upperdir=etc,workdir=etc-work overlay /etc
mount --bind var /var
mount -t tmpfs tmpfs /run
umount --lazy /sys && mount -t sysfs sysfs /sys
test ! -e /dev/kvm || mount --bind /dev/null /dev/kvm
rm -rf /etc/resolv.conf /etc/libvirt && mkdir /etc/libvirt
echo nameserver 10.0.2.3 >/etc/resolv.conf
id libvirt-qemu >/dev/null 2>&1 || useradd --system --user-group libvirt-qemu
printf '%s\\n' 'user="root"' 'group="root"' 'security_driver="none"' 'stdio_handler="file"' \\
    'cgroup_controllers=[]' 'namespaces=[]' >/etc/libvirt/qemu.conf
printf '%s\\n' 'auth_unix_rw="none"' 'auth_unix_ro="none"' >/etc/libvirt/libvirtd.conf
libvirtd >libvirtd.log 2>&1 &
until test -S /run/libvirt/libvirt-sock; do kill -0 $!; sleep 0.1; done
echo ready
# Until the caller ends. A shell that waits also buries the orphans, which libvirt waits for.
cat >/dev/null; exit
"""

# The shipped file, and what emulation needs. With -icount the guest's clock follows its instructions, so it
# is as fast a machine on every host. NumPy needs the four features.
VAGRANTFILE = """
load File.join(__dir__, "Vagrantfile")
Vagrant.configure("2") do |config|
  config.vm.boot_timeout = 3600
  config.vm.graceful_halt_timeout = 900
  config.ssh.connect_timeout = 300
  MORE
  # The last for this provider, as vagrant-libvirt fails on any later one that has no serial port.
  config.vm.provider "libvirt" do |libvirt|
    libvirt.driver = "qemu"
    libvirt.cpus = 1
    libvirt.cpu_mode = "custom"
    libvirt.cpu_model = "qemu64"
    %w[ssse3 sse4.1 sse4.2 popcnt].each { |name| libvirt.cpu_feature name: name, policy: "require" }
    libvirt.qemuargs value: "-icount"
    libvirt.qemuargs value: "shift=0"
    libvirt.graphics_type = "none"
    libvirt.serial type: "file", source: {path: ENV.fetch("CONSOLE")}
  end
end
"""
HOURS_S = 4 * 3600


class Guest:
    """The VM of `checkout`, under the libvirtd whose namespaces the children of `pid` are in."""

    def __init__(self, pid, folder, checkout):
        self.pid, self.folder, self.checkout = pid, folder, checkout

    def vagrant(self, *args):
        settings = {
            "VAGRANT_CHECKPOINT_DISABLE": "1",
            "VAGRANT_DEFAULT_PROVIDER": "libvirt",
            "VAGRANT_HOME": str(self.folder / "home"),
            "VAGRANT_CWD": str(self.checkout / "vagrant"),
            "VAGRANT_VAGRANTFILE": "Vagrantfile.emulated",
            "CONSOLE": str(self.folder / "console.txt"),
            "GMANET_BOX": "",
            # Compiling takes half an hour under emulation, and small networks do without.
            "GMANET_COMPILE": "no",
        }
        return succeed(*self._enter(), "vagrant", *args, env=os.environ | settings, timeout=HOURS_S)

    def up(self, *args, more=""):
        """`vagrant up`, with `more` lines of Ruby in the Vagrantfile."""
        (self.checkout / "vagrant/Vagrantfile.emulated").write_text(VAGRANTFILE.replace("MORE", more))
        printed = self.vagrant("up", *args)
        (self.folder / "ssh_config").write_text(self.vagrant("ssh-config"))
        return printed

    def run(self, script):
        """Run shell commands as the user vagrant, in its home. They must succeed."""
        ssh = ("ssh", "-F", self.folder / "ssh_config", "default")
        return succeed(*self._enter(), *ssh, f"bash -ec {shlex.quote(script)}", timeout=HOURS_S)

    def _enter(self):
        spaces = f"/proc/{self.pid}/ns"
        return "nsenter", f"--net={spaces}/net", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children"


@contextmanager
def open_libvirt(folder, checkout):
    """A `Guest` that is not up yet. All that it starts ends with the block."""
    namespaces = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as started:
        holder = started.enter_context(
            subprocess.Popen([*namespaces, "sh", "-ec", LIBVIRT], cwd=folder, **pipes)
        )
        assert holder.stdout.readline(), f"libvirtd did not start: see {folder}"
        way_out = (
            "slirp4netns",
            "--configure",
            "--disable-host-loopback",
            "--exit-fd=0",
            str(holder.pid),
            "out",
        )
        started.enter_context(subprocess.Popen(way_out, **pipes | {"stdout": subprocess.DEVNULL}))
        assert wait_until(lambda: "out" in succeed("cat", f"/proc/{holder.pid}/net/route"), 60)
        yield Guest(holder.pid, folder, checkout)
