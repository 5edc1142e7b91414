# The Vagrantfile inside the boxes that build-box.sh makes.
box = File.dirname(__FILE__)

Vagrant.configure("2") do |config|
  config.ssh.private_key_path = File.join(box, "key")

  if File.read(File.join(box, "architecture")).strip == "arm64"
    config.vm.provider "libvirt" do |libvirt|
      libvirt.machine_arch = "aarch64"
      libvirt.machine_type = "virt"
      libvirt.cpu_mode = "host-passthrough"
      # libvirt allows ACPI only with firmware in flash. This one is a ROM, and passes the device tree on.
      libvirt.features = []
      libvirt.graphics_type = "none"
      libvirt.inputs = []
      # From Debian's and Ubuntu's package qemu-efi-aarch64.
      libvirt.loader = "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd"
    end
  end
end
