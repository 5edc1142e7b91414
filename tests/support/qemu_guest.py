"""Debian's kernel under QEMU's software emulation, for machines whose own kernel lacks Open vSwitch.

The guest has no network device. It sees this machine's files read-only, under a layer that it alone writes.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

BOOT_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")

INIT = """#!/busybox sh
set -e
/busybox mkdir /bin /host /layer /new
/busybox --install -s /bin
for module in /*.ko; do insmod $module; done
mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /host
mount -t tmpfs tmpfs /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work overlay /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t devtmpfs devtmpfs /new/dev
mount -t tmpfs tmpfs /new/run
mkdir -p /new/dev/pts /new/dev/shm /new/lib/modules
mount -t devpts devpts /new/dev/pts
cp /busybox /job /new/run/
exec switch_root /new /bin/sh /run/job
"""

JOB = """export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LANG=C.UTF-8
ln -sfn {modules} /lib/modules/
ln -s /proc/self/fd /dev/fd
ip link set lo up
# Started in a machine's first ten seconds, Open vSwitch 3.1 has no handler threads and forwards nothing.
sleep 10
modprobe -a openvswitch tun && cd {folder} && {command} </dev/null 2>&1 | cat
/run/busybox poweroff -f
"""


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def fetch_kernel(folder):
    """Unpack the kernel that `linux-image-amd64` stands for into `folder`, without installing it."""
    package = re.search(r"linux-image-\d\S+", output_of("apt-cache", "depends", "linux-image-amd64"))[0]
    output_of("apt-get", "-o", "APT::Sandbox::User=root", "download", package, cwd=folder)
    output_of("dpkg-deb", "--extract", next(folder.glob("*.deb")), folder)
    if not (folder / "lib").exists():
        (folder / "lib").symlink_to("usr/lib")
    output_of("depmod", "--basedir", folder, _modules(folder).name)


def run_in_guest(kernel, scratch, command, timeout_s):
    """Boot, run `command` in this working directory, and return its exit code and the console's text."""
    _write_initramfs(kernel, scratch, command)
    console = scratch / "console.txt"
    # With -icount the guest's clock follows its instructions, one a nanosecond. So it is as fast a machine
    # on every host, however slow the emulation or busy the host.
    machine = "-accel tcg -icount shift=0 -m 3G -nic none -display none -monitor none -no-reboot"
    output_of(
        "qemu-system-x86_64",
        *machine.split(),
        # As in the VM. NumPy needs the four features.
        *("-cpu", "qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt"),
        *("-serial", f"file:{console}", "-initrd", scratch / "initramfs"),
        *("-kernel", next(kernel.glob("boot/vmlinuz-*"))),
        # With random addresses, QEMU would translate each library anew for every process.
        *("-append", "console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off norandmaps"),
        *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
        stdin=subprocess.DEVNULL,
        timeout=timeout_s,
    )
    text = console.read_text(errors="replace")
    ended = re.search(r"guest exit code (\d+)", text)
    return (int(ended[1]) if ended else None), text


def pass_in_guest(tests, tmp_path_factory):
    """Run a file of tests in the guest, print what they print, and fail unless they pass."""
    kernel = tmp_path_factory.mktemp("kernel")
    fetch_kernel(kernel)
    command = [sys.executable, "-u", "-m", "pytest", "-sv", "--color=no", "-p", "no:hypothesispytest", tests]
    code, console = run_in_guest(kernel, tmp_path_factory.mktemp("guest"), command, timeout_s=3600)
    print(console)
    assert code == 0


def _modules(kernel):
    return next(kernel.glob("lib/modules/*"))


def _write_initramfs(kernel, scratch, command):
    tree = scratch / "tree"
    tree.mkdir()
    shutil.copy(shutil.which("busybox"), tree)
    modules = _modules(kernel)
    order = output_of("modprobe", "-d", kernel, "-S", modules.name, "--show-depends", "-a", *BOOT_MODULES)
    for n, module in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", order, re.MULTILINE))):
        shutil.copy(module, tree / f"{n:02}.ko")
    (tree / "init").write_text(INIT)
    (tree / "init").chmod(0o755)
    (tree / "job").write_text(
        JOB.format(
            modules=shlex.quote(str(modules)),
            folder=shlex.quote(str(Path.cwd())),
            command=f'{{ {shlex.join(map(str, command))}; echo "guest exit code $?"; }}',
        )
    )
    names = "\n".join(path.name for path in tree.iterdir())
    output_of("cpio", "--quiet", "-o", "-H", "newc", "-O", scratch / "initramfs", input=names, cwd=tree)
