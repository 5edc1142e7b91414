"""The lab's own Open vSwitch and controller, and the ways to ask them and to listen in."""
