#!/usr/bin/env bash
# Builds a Vagrant box for libvirt from Debian 12's packages, as vagrant/gmanet-ARCH.box. Needs root.
#
#   vagrant/build-box.sh [amd64|arm64] [LEVEL]
#
# The architecture is by default this machine's. LEVEL is what deploy/install.sh puts in the box, so that
# `vagrant up` has little left to do: `lab` by default, `test` to run the tests in it, or `none`.
# It attaches no loop device and mounts no image: the file systems are made from folders.
set -euo pipefail
umask 022
PATH=$PATH:/usr/sbin:/sbin

# Debian's full kernel: the one for clouds lacks some of the devices that libvirt offers.
PACKAGES=(
    systemd-sysv udev dbus libpam-systemd ifupdown isc-dhcp-client iproute2 netbase e2fsprogs kmod
    openssh-server sudo rsync ca-certificates cloud-init less nano
)
DISK_GB=20
CHECKOUT=/home/vagrant/gmanet

here=$(dirname "$(readlink -f "$0")")

fail() {
    echo "error: $1" >&2
    exit "${2:-3}"
}

inside() {
    env -u GMANET_VENV -u PYTHON -u TMPDIR PATH=/usr/sbin:/usr/bin LC_ALL=C.UTF-8 chroot "$tree" "$@"
}

put() {
    install -D -m "${2:-644}" /dev/stdin "$tree$1"
}

configure_system() {
    put /etc/hostname <<<gmanet
    put /etc/hosts <<<$'127.0.0.1 localhost\n127.0.1.1 gmanet\n::1 localhost'
    put /etc/fstab <<<"LABEL=gmanet / ext4 defaults 0 1"
    put /etc/default/locale <<<LANG=C.UTF-8
    put /etc/network/interfaces <<<$'auto lo eth0\niface lo inet loopback\niface eth0 inet dhcp'
    # cloud-init runs only if the VM is given a seed image, and never asks the network for one.
    # With a single source in the list, it would run at every boot.
    put /etc/cloud/cloud.cfg.d/99-gmanet.cfg <<<$'datasource_list: [NoCloud, ConfigDrive]\nnetwork: {config: disabled}'
    # Behind a proxy that inspects TLS, pip needs the certificates that this machine was given.
    if [[ -d /usr/local/share/ca-certificates ]]; then
        cp -rL /usr/local/share/ca-certificates "$tree/usr/local/share"
        inside update-ca-certificates
    fi
}

# Each box has a key of its own to log in with, and each VM makes its own host key.
configure_login() {
    ssh-keygen -q -t ed25519 -N "" -C vagrant -f "$work/key"
    inside useradd --create-home --shell /bin/bash vagrant
    put /home/vagrant/.ssh/authorized_keys 600 <"$work/key.pub"
    inside chown -R vagrant: /home/vagrant
    put /etc/sudoers.d/vagrant 440 <<<"vagrant ALL=(ALL) NOPASSWD: ALL"
    rm "$tree"/etc/ssh/ssh_host_*
    put /etc/systemd/system/ssh.service.d/host-key.conf <<'END'
[Service]
ExecStartPre=
ExecStartPre=sh -c 'key=/etc/ssh/ssh_host_ed25519_key; test -e $$key || ssh-keygen -q -t ed25519 -N "" -f $$key'
END
}

# The kernels of gmanet are left to the VM, as they are compiled for its processor.
preinstall() {
    mkdir "$tree$CHECKOUT"
    tar -C "$here/.." --exclude-from="$here/not-copied.txt" -c . | tar -C "$tree$CHECKOUT" -x
    inside chown -R vagrant: "$CHECKOUT"
    inside runuser -u vagrant -- env GMANET_COMPILE=no PIP_NO_CACHE_DIR=1 bash $CHECKOUT/deploy/install.sh "$level"
    # Open vSwitch is to give each VM an identity of its own.
    rm -f "$tree"/etc/openvswitch/system-id.conf
}

# GRUB boots the links that Debian keeps to the newest kernel, so an upgrade needs no new boot loader.
make_boot_loader() {
    put /tmp/grub.cfg <<END
search.fs_label gmanet root
linux /vmlinuz root=LABEL=gmanet rw net.ifnames=0 console=tty0 console=$console
initrd /initrd.img
boot
END
    inside grub-mkimage -O "$platform" -p / -c /tmp/grub.cfg part_msdos ext2 search_label linux boot "$driver" \
        >"$work/grub"
    cp "$tree/usr/lib/grub/i386-pc/boot.img" "$work" 2>/dev/null || true
}

# The first partition, from 1 to 16 MiB, is UEFI's. The BIOS finds GRUB in front of it.
make_disk() {
    local disk=$work/disk
    truncate -s "${DISK_GB}G" "$disk"
    sfdisk --quiet "$disk" <<<$'1MiB,15MiB,ef\n16MiB,,83,*'
    mke2fs -q -t ext4 -L gmanet -d "$tree" -E offset=$((16 << 20)) "$disk" $((DISK_GB * 1024 - 16))m
    if [[ $arch == amd64 ]]; then
        dd if="$work/boot.img" of="$disk" bs=440 count=1 conv=notrunc status=none
        dd if="$work/grub" of="$disk" seek=1 conv=notrunc status=none
    else
        mformat -i "$disk@@1M" -T $((15 * 2048)) ::
        mmd -i "$disk@@1M" ::EFI ::EFI/BOOT
        mcopy -i "$disk@@1M" "$work/grub" ::EFI/BOOT/BOOTAA64.EFI
    fi
    rm -r "$tree"
    qemu-img convert -O qcow2 "$disk" "$work/box.img"
}

pack() {
    echo "{\"provider\": \"libvirt\", \"format\": \"qcow2\", \"virtual_size\": $DISK_GB}" >"$work/metadata.json"
    cp "$here/box.rb" "$work/Vagrantfile"
    echo "$arch" >"$work/architecture"
    # The key is in it.
    (umask 077 && tar -C "$work" -cf "$work/box" metadata.json Vagrantfile architecture key box.img)
    chown --reference="$here" "$work/box"
    mv "$work/box" "$here/gmanet-$arch.box"
    echo "Built $here/gmanet-$arch.box. Next: vagrant up --provider libvirt"
}

command -v dpkg >/dev/null || fail "this script needs Debian or Ubuntu; elsewhere see docs/vm.md"
arch=${1:-$(dpkg --print-architecture)}
level=${2:-lab}
case $arch in
amd64) grub=grub-pc-bin platform=i386-pc driver=biosdisk console=ttyS0 ;;
arm64) grub=grub-efi-arm64-bin platform=arm64-efi driver=gzio console=ttyAMA0 ;;
*) fail "unknown architecture '$arch': choose amd64 or arm64" 2 ;;
esac
[[ $level =~ ^(lab|test|none)$ ]] || fail "unknown level '$level': choose lab, test or none" 2

# mmdebstrap calls this script back once the packages are in, while the tree has its /proc and /dev.
if [[ ${GMANET_BOX_WORK:-} ]]; then
    work=$GMANET_BOX_WORK tree=$GMANET_BOX_WORK/tree
    configure_system
    configure_login
    [[ $level == none ]] || preinstall
    make_boot_loader
    exit
fi

((EUID == 0)) || fail "building a box needs root: run this again with sudo"
"$here/../deploy/install.sh" box
work=$(mktemp -d -p /var/tmp gmanet-box.XXXXXX)
tree=$work/tree
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
GMANET_BOX_WORK=$work unshare --mount mmdebstrap --mode=root --variant=apt --architectures="$arch" \
    --include="${PACKAGES[*]} linux-image-$arch $grub" \
    --customize-hook="$(printf '%q ' bash "$here/build-box.sh" "$arch" "$level")" bookworm "$tree"
make_disk
pack
