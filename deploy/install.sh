#!/usr/bin/env bash
# Installs gmanet from this checkout into a virtual environment, and the Debian or Ubuntu packages it needs.
# `./run` and the Vagrant VM both use it. With nothing missing it needs neither root nor a network.
#
#   deploy/install.sh planner [VENV]   every command but verify, lab, and bridge or host with --apply
#   deploy/install.sh docs [VENV]      also MkDocs, for the manual's site
#   deploy/install.sh host [VENV]      also nftables and tc, for host --apply
#   deploy/install.sh lab [VENV]       also Mininet and Open vSwitch
#   deploy/install.sh test [VENV]      also what the checks and tests need
#   deploy/install.sh long [VENV]      also what the long checks need
#   deploy/install.sh vm [VENV]        also Vagrant and libvirt, which only `./run long vm` needs
#   deploy/install.sh box              only the tools of vagrant/build-box.sh
#
# Every level but `box` ends by compiling the kernels, unless GMANET_COMPILE is "no".
set -euo pipefail

LAB_PACKAGES=(
    mininet openvswitch-switch iproute2 nftables net-tools ethtool iputils-ping iperf3 util-linux mount procps kmod
)
# Playwright's driver needs libatomic1.
TEST_PACKAGES=(git libatomic1 shellcheck systemd tcpdump)
LONG_PACKAGES=(busybox-static cpio qemu-system-x86)
BOX_PACKAGES=(mmdebstrap debian-archive-keyring e2fsprogs fdisk mtools openssh-client qemu-utils)
# Not libvirt-daemon-system, which would start a service: the check runs a libvirtd of its own.
VM_PACKAGES=(
    vagrant-libvirt libvirt-daemon libvirt-daemon-driver-qemu dnsmasq-base iptables slirp4netns genisoimage rsync
)

root=$(dirname "$(dirname "$(readlink -f "$0")")")
level=${1:-lab}
venv=$(readlink -m "${2:-$root/.venv}")
apt_updated=

fail() {
    echo "error: $1" >&2
    exit "${2:-3}"
}

apt_as_root() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300 "$@")
    if ((EUID == 0)); then
        "${apt[@]}"
    elif command -v sudo >/dev/null; then
        sudo "${apt[@]}"
    else
        fail "packages are missing and there is no sudo: run $root/deploy/install.sh $level as root"
    fi
}

apt_update() {
    # One dead third-party source fails the update, though the others were read.
    [[ $apt_updated ]] || apt_as_root update || echo "warning: apt-get update failed; going on" >&2
    apt_updated=yes
}

apt_offers() {
    [[ $(LC_ALL=C apt-cache policy "$1") =~ Candidate:\ [0-9] ]]
}

apt_install() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}"
    apt_update
    apt_as_root install -y --no-install-recommends "${missing[@]}" || fail "apt could not install ${missing[*]}"
}

need_apt() {
    command -v apt-get >/dev/null || fail "this script needs Debian or Ubuntu; elsewhere see docs/install.md"
}

is_usable() {
    "$1" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

find_python() {
    for python in python3 python3.13 python3.12 python3.11; do
        is_usable "$python" && return
    done
    return 1
}

choose_python() {
    if [[ ${PYTHON:-} ]]; then
        python=$PYTHON
        is_usable "$python" || fail "PYTHON=$python is not Python 3.11 or later with the venv module"
        return
    fi
    find_python && return
    need_apt
    apt_install python3-venv ca-certificates
    find_python && return
    # Ubuntu 22.04 has 3.10 as python3, and 3.11 beside it.
    apt_update
    if apt_offers python3.11-venv; then
        apt_install python3.11-venv
    fi
    find_python || fail "this release has no Python 3.11 or later: install one, and name it in PYTHON"
}

install_gmanet() {
    local extras=$1 stamp=$venv/installed$1 wanted
    wanted=$(cat "$root"/{setup.cfg,pyproject.toml,constraints.txt,api/version.py} - <<<"$root $venv" | sha256sum)
    # An environment does not survive being moved, or an upgrade of its interpreter.
    if ! "$venv/bin/pip" --version 2>/dev/null | grep -qF "$venv/"; then
        if [[ -d $venv && ! -e $venv/made-for-gmanet && $(ls -A "$venv") ]]; then
            fail "$venv is not a working virtual environment with pip: move it away" 2
        fi
        choose_python
        echo "Making a virtual environment in $venv"
        rm -rf "$venv"
        mkdir -p "$venv" || fail "cannot make $venv: choose another place with GMANET_VENV"
        touch "$venv/made-for-gmanet"
        "$python" -m venv "$venv"
    fi
    [[ $(cat "$stamp" 2>/dev/null) != "$wanted" ]] || return 0
    echo "Installing gmanet$extras and its Python packages"
    "$venv/bin/pip" install --quiet --disable-pip-version-check \
        --constraint "$root/constraints.txt" --editable "$root$extras" ||
        fail "pip could not install gmanet"
    echo "$wanted" | tee "$venv/installed" >"$stamp"
}

# Calls each module's `warm_up` (see allocation/paths/jit.py), which speaks only if it has to compile.
# The stamp saves the second that numba takes to load. It holds what numba's cache depends on.
compile_kernels() {
    local stamp=$venv/compiled wanted file module
    wanted=$(
        cd "$root"
        grep -lE '^(@kernel|def warm_up\()' ./*/*.py ./*/*/*.py | xargs stat -c '%n %s %y'
        cat "$venv/installed" - <<<"${NUMBA_CACHE_DIR:-}"
    )
    [[ $(cat "$stamp" 2>/dev/null) != "$wanted" ]] || return 0
    for file in $(cd "$root" && grep -l '^def warm_up(' ./*/*.py ./*/*/*.py); do
        module=${file:2:-3}
        if ! "$venv/bin/python" -P -c "from gmanet.${module//\//.} import warm_up; warm_up()"; then
            echo "warning: could not compile the kernels of ${file:2}; small networks do without them" >&2
            return
        fi
    done
    # An environment that belongs to another user still works, a second more slowly.
    [[ ! -w $venv ]] || echo "$wanted" >"$stamp"
}

# Installing some packages would start a server, so only programs are taken out of them.
take_program() {
    apt_update
    (
        folder=$(mktemp -d)
        trap 'rm -r "$folder"' EXIT
        cd "$folder"
        apt-get -q -o APT::Sandbox::User="$(id -un)" download "$1"
        dpkg-deb --extract "$1"_*.deb .
        install "${@:2}" "$venv/bin/"
    )
}

install_promtool() {
    [[ -x $venv/bin/promtool ]] || command -v promtool >/dev/null && return
    apt_update
    if apt_offers promtool; then
        apt_install promtool
        return
    fi
    take_program prometheus usr/bin/promtool
}

install_prometheus() {
    [[ -x $venv/bin/prometheus ]] || command -v prometheus >/dev/null || take_program prometheus usr/bin/prometheus
}

install_etcd() {
    [[ -x $venv/bin/etcd ]] || command -v etcd >/dev/null || take_program etcd-server usr/bin/etcd
}

install_bird() {
    [[ -x $venv/bin/bird ]] || command -v bird >/dev/null && return
    apt_update
    # The name of its libssh differs between releases.
    apt_install "$(LC_ALL=C apt-cache depends bird2 | grep -om1 'libssh[-a-z0-9]*')"
    take_program bird2 usr/sbin/bird usr/sbin/birdcl
}

# The tests run FRR's bgpd alone, with its library beside it.
install_bgpd() {
    [[ -x $venv/bin/bgpd ]] && return
    apt_update
    local libraries
    mapfile -t libraries < <(LC_ALL=C apt-cache depends frr | grep -oP 'Depends: \Klib(yang|json-c|cap|unwind|protobuf-c|lua)\S*')
    apt_install "${libraries[@]}"
    take_program frr usr/lib/frr/bgpd "usr/lib/$(uname -m)-linux-gnu/frr/libfrr.so.0"
}

# Ubuntu's Chromium is a snap, which neither runs in a container nor reads the tests' files in /tmp.
install_chromium() {
    if ! grep -Eq '^ID(_LIKE)?=.*ubuntu' /etc/os-release; then
        apt_install chromium
    elif [[ ! -x $venv/bin/chromium ]]; then
        PLAYWRIGHT_BROWSERS_PATH=$venv/browsers "$venv/bin/playwright" install --with-deps --no-shell chromium
        ln -sf "$(find "$venv/browsers" -type f -name chrome -print -quit)" "$venv/bin/chromium"
    fi
}

install_vagrant() {
    command -v vagrant >/dev/null || apt_update
    apt_offers vagrant-libvirt || fail "apt has no vagrant-libvirt here, and this check needs it: use Debian 12"
    apt_install vagrant "${VM_PACKAGES[@]}"
}

case $level in
planner)
    install_gmanet ""
    ;;
docs)
    install_gmanet "[docs]"
    ;;
host)
    need_apt
    apt_install nftables iproute2
    install_gmanet ""
    ;;
lab)
    need_apt
    apt_install "${LAB_PACKAGES[@]}"
    install_gmanet ""
    ;;
box)
    need_apt
    apt_install "${BOX_PACKAGES[@]}"
    exit
    ;;
test | long | vm)
    need_apt
    [[ $level != vm ]] || install_vagrant
    apt_install "${LAB_PACKAGES[@]}" "${TEST_PACKAGES[@]}"
    [[ $level == test ]] || apt_install "${LONG_PACKAGES[@]}"
    install_gmanet "[test]"
    install_promtool
    install_prometheus
    install_etcd
    install_bird
    install_bgpd
    install_chromium
    ;;
*)
    fail "unknown level '$level': choose planner, docs, host, lab, test, long, vm or box" 2
    ;;
esac
[[ ${GMANET_COMPILE:-} == no ]] || compile_kernels
