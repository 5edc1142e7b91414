"""The Ryu application: OpenFlow encoding, sync, reload, link events and metrics."""
