"""From a plan to the meters, flows and queues of each switch. Plain data, no I/O."""
