"""How a switch checks what the controller cannot see: its links, with BFD, and its queues."""
