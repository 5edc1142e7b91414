# Example Prometheus alerts. They expect the controller's --http address to be scraped as the job "gmanet".
groups:
  - name: gmanet
    rules:
      - alert: GmanetControllerDown
        expr: up{job="gmanet"} == 0 or absent(up{job="gmanet"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A controller does not answer. Switches keep their rules, but only a standby can now reroute.

      # With several networks in one job, add `by` and the label that tells them apart.
      - alert: GmanetNoLeader
        expr: sum(gmanet_role{role!="standby"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: There are only standbys, so nothing is rerouted. See `gmanet status`.

      - alert: GmanetEtcdUnreachable
        expr: gmanet_etcd_reachable == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A controller cannot reach etcd. The leader goes on, but a takeover may not work.

      - alert: GmanetOtherController
        expr: gmanet_other_controllers > 0
        labels: {severity: critical}
        annotations:
          summary: Another controller changes the same switches. Stop one, or give both the same --etcd.

      - alert: GmanetSwitchDisconnected
        expr: gmanet_switch_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Switch {{ $labels.switch }} is not connected to the controller.

      - alert: GmanetSwitchOutOfSync
        expr: gmanet_switch_in_sync == 0 and gmanet_switch_connected == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Switch {{ $labels.switch }} does not hold the plan. See `gmanet status`.

      - alert: GmanetLinkMiswired
        expr: gmanet_link_miswired == 1
        labels: {severity: critical}
        annotations:
          summary: Link {{ $labels.link }} is not cabled as the network file says.

      - alert: GmanetLinkSilent
        expr: gmanet_link_silent == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Link {{ $labels.link }} has a carrier, and carries nothing.

      - alert: GmanetPairsCutOff
        expr: gmanet_cut_off_pairs > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Failures have left {{ $value }} pairs of hosts without a path.

      - alert: GmanetQueuesWrong
        expr: gmanet_switch_queues{state=~"lost|wrong|stale"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The queues of switch {{ $labels.switch }} are {{ $labels.state }}. Run `gmanet bridge --apply` there.

      - alert: GmanetQueuesUnchecked
        expr: gmanet_switch_queues{state=~"unchecked|old"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Nothing checks the queues of switch {{ $labels.switch }}. Is gmanet-bridge-check.timer running?

      - alert: GmanetContractBroken
        expr: gmanet_contract_broken == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.src }} to {{ $labels.dst }} gets less than its contract requires. See `gmanet status`."

      # Every fault that has no alert of its own. docs/runbook.md has the cure for each kind.
      - alert: GmanetFault
        expr: >-
          gmanet_problem{severity="fault",kind!~"queues|contract_broken"} == 1
          or gmanet_problem{kind=~"internal_error|speaker"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.kind }} at {{ $labels.switch }} {{ $labels.link }} {{ $labels.host }}. See `gmanet status`."

      - alert: GmanetLinkDown
        expr: gmanet_link_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Link {{ $labels.link }} is down. Its paths are rerouted where the policies allow.

      - alert: GmanetNeighbourDown
        expr: gmanet_neighbour_session{state="established"} == 0 or gmanet_neighbour_link_up == 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: The session or the border link with {{ $labels.neighbour }} is down.

      - alert: GmanetReloadFailed
        expr: gmanet_config_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The network file was refused. The one before it is in force until the controller restarts.

      - alert: GmanetSwitchRefusesChanges
        expr: increase(gmanet_openflow_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Switch {{ $labels.switch }} answered a change with an error.

      - alert: GmanetSwitchRepaired
        expr: increase(gmanet_repairs_total[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: Something keeps changing gmanet's rules on switch {{ $labels.switch }}.

      # A path that a failure or a drain has shrunk is judged by what it had before.
      - alert: GmanetPathOverAllocation
        expr: >-
          rate(gmanet_path_dropped_bytes_total[5m]) > 0.1 * gmanet_path_meter_bytes_per_second
          unless rate(gmanet_path_dropped_bytes_total[5m]) + gmanet_path_meter_bytes_per_second
            <= 1.1 * gmanet_path_intact_bytes_per_second
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.src }} sends {{ $labels.dst }} more than is guaranteed, and the meter drops the rest."

      - alert: GmanetPathShrunk
        expr: rate(gmanet_path_dropped_bytes_total[5m]) > 0 and gmanet_path_intact_bytes_per_second
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A failure or a drain has moved {{ $labels.src }} to {{ $labels.dst }} onto a smaller path, which drops traffic."
