#!/bin/sh
# Run as root in the guest, with a wheel of gmanet. It installs the shipped units for the domain west, and renamed
# copies for east. It starts none of them.
set -e
here=$(dirname "$(readlink -f "$0")")
checkout=$here/../../..
units=/etc/systemd/system

# The other packages are taken from the checkout's environment, as pip is slow under emulation.
cp -al "$checkout/.venv" /opt/gmanet
/opt/gmanet/bin/python -m pip install --quiet --no-deps --force-reinstall "$1"
install -D -m 644 "$here/west.yaml" /etc/gmanet/network.yaml
install -m 644 "$here/east.yaml" "$here/cables.sh" /etc/gmanet/

cp "$checkout"/deploy/gmanet-* $units
cat >/etc/default/gmanet <<END
GMANET_CONTROLLER="--http 198.51.100.1:9653"
GMANET_BRIDGE="zurich --bfd-interval 2s"
GMANET_HTTP=198.51.100.1:9653
GMANET_HOST="bank --follow 198.51.100.1:9653"
END
mkdir $units/gmanet-host.service.d
printf '[Service]\nNetworkNamespacePath=/run/netns/bank\n' >$units/gmanet-host.service.d/bank.conf

for role in controller bridge; do
    sed -E 's#(default/|%C/|Directory=)gmanet#\1east#; /^Wants=gmanet/d' $units/gmanet-$role.service >$units/east-$role.service
done
cat >/etc/default/east <<END
GMANET_NETWORK=/etc/gmanet/east.yaml
GMANET_CONTROLLER="--listen 127.0.0.1:6654 --http 127.0.0.1:9654"
GMANET_BRIDGE="vienna --bfd-interval 2s --controller 127.0.0.1:6654"
END

cat >$units/cables.service <<END
[Unit]
Before=network.target
[Service]
Type=oneshot
ExecStart=sh -ec 'ip netns add bank; ip netns add clearing; sh /etc/gmanet/cables.sh'
[Install]
WantedBy=multi-user.target
END
systemctl --quiet enable cables east-controller east-bridge gmanet-controller gmanet-bridge gmanet-border gmanet-host
