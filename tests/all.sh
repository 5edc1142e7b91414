#!/usr/bin/env bash
# All tests but the long ones, for `./run test`, which prepares them and makes this root.
set -euo pipefail

log=$(mktemp)
trap 'kill $(jobs -p) 2>/dev/null || true; rm "$log"' EXIT
status=0

# The lab's tests that measure rates or times run one at a time, and mostly wait. Those outside the lab use
# the processor meanwhile, at a priority that gives way to anything else at once.
chrt --idle 0 pytest -m "not lab and not long" -o cache_dir=.pytest_cache/beside --dist worksteal \
    --numprocesses "$(nproc)" --maxprocesses 4 >"$log" 2>&1 &
beside=$!
pytest -m "lab and not untimed and not long" || status=$?
echo "Waiting for the tests outside the lab."
wait "$beside" || status=$?
cat "$log"

# The kernel's locks know no priority, so these would disturb a measurement. They too wait more than they work.
pytest -m "lab and untimed and not long" --dist worksteal \
    --numprocesses $(($(nproc) + 1)) --maxprocesses 5 || status=$?
exit "$status"
