"""Setting up Linux: Open vSwitch bridges, their ports, and the queues on them."""
