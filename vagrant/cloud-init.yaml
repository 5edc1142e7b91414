#cloud-config
# Makes a Debian or Ubuntu cloud image ready for the demo, as with Multipass on a Mac. See docs/vm.md.
# A folder is mounted only after cloud-init has ended, so a unit waits for the checkout at /mnt/gmanet.
# `sudo systemctl start gmanet-install` waits for that unit, or later runs it again.
packages: [rsync]
write_files:
  - path: /etc/systemd/system/gmanet-install.service
    content: |
      [Unit]
      Description=Copy the gmanet checkout to the first user's home, and install it

      [Service]
      Type=oneshot
      User=1000
      WorkingDirectory=~
      # For a proxy, or the installer's own variables.
      EnvironmentFile=-/etc/default/gmanet-install
      ExecStartPre=sh -c 'until test -e /mnt/gmanet/deploy/install.sh; do sleep 2; done'
      # The filter spares what the user has added to the top folder.
      ExecStart=rsync -rlpt --delete '--filter=P /*' --exclude-from=/mnt/gmanet/vagrant/not-copied.txt /mnt/gmanet/ gmanet/
      ExecStart=bash gmanet/deploy/install.sh lab
runcmd:
  - [systemctl, daemon-reload]
  - [systemctl, start, --no-block, gmanet-install]
