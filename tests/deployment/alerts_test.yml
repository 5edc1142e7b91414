# For `promtool test rules`: a healthy network is silent, and each fault raises its own alert alone.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 1m
tests:
  - name: healthy
    interval: 1m
    input_series:
      - {series: 'up{job="gmanet"}', values: 1x30}
      - {series: 'gmanet_switch_connected{switch="a"}', values: 1x10 0 1x19}
      - {series: 'gmanet_switch_in_sync{switch="a"}', values: 1x10 0 0 1x18}
      - {series: 'gmanet_link_up{link="a-b"}', values: 1x30}
      - {series: 'gmanet_link_miswired{link="a-b"}', values: 0x30}
      - {series: 'gmanet_link_silent{link="a-b"}', values: 0x30}
      - {series: 'gmanet_switch_queues{switch="a",state="ok"}', values: 1x10 0 1x19}
      - {series: 'gmanet_switch_queues{switch="a",state="stale"}', values: 0x10 1 0x19}
      - {series: 'gmanet_contract_broken{src="x",dst="y"}', values: 0x10 1 0x19}
      - {series: gmanet_config_last_reload_successful, values: 1x30}
      - {series: 'gmanet_role{instance="p",role="leader"}', values: 1x10 0x19}
      - {series: 'gmanet_role{instance="q",role="leader"}', values: 0x11 1x18}
      - {series: gmanet_etcd_reachable, values: 1x10 0 1x19}
      - {series: gmanet_other_controllers, values: 0x30}
      - {series: 'gmanet_openflow_errors_total{switch="a"}', values: 4x30}
      - {series: 'gmanet_repairs_total{switch="a"}', values: 0x10 1x19}
      - {series: 'gmanet_path_dropped_bytes_total{src="x",dst="y",rank="0"}', values: 0+600x30}
      - {series: 'gmanet_path_meter_bytes_per_second{src="x",dst="y",rank="0"}', values: 1000x30}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: []}

  - name: every fault
    interval: 1m
    input_series:
      - {series: 'up{job="gmanet"}', values: 0x30}
      - {series: 'gmanet_switch_connected{switch="a"}', values: 0x30}
      - {series: 'gmanet_switch_in_sync{switch="a"}', values: 0x30}
      - {series: 'gmanet_switch_connected{switch="b"}', values: 1x30}
      - {series: 'gmanet_switch_in_sync{switch="b"}', values: 0x30}
      - {series: 'gmanet_link_up{link="a-b"}', values: 0x30}
      - {series: 'gmanet_link_miswired{link="b-c"}', values: 1x30}
      - {series: 'gmanet_link_silent{link="c-d"}', values: 1x30}
      - {series: 'gmanet_switch_queues{switch="e",state="lost"}', values: 1x30}
      - {series: 'gmanet_switch_queues{switch="f",state="old"}', values: 1x30}
      - {series: 'gmanet_contract_broken{src="x",dst="y"}', values: 0x30}
      - {series: 'gmanet_contract_broken{src="z",dst="y"}', values: 1x30}
      - {series: 'gmanet_problem{kind="link_loss",severity="fault",link="d-e"}', values: 1x30}
      - {series: 'gmanet_problem{kind="internal_error",severity="out_of_sync"}', values: 1x30}
      - {series: 'gmanet_problem{kind="queues",severity="fault",switch="e"}', values: 1x30}
      - {series: 'gmanet_problem{kind="unreachable",severity="warning",switch="g"}', values: 1x30}
      - {series: gmanet_config_last_reload_successful, values: 0x30}
      - {series: 'gmanet_role{role="leader"}', values: 0x30}
      - {series: 'gmanet_role{role="standby"}', values: 1x30}
      - {series: gmanet_etcd_reachable, values: 0x30}
      - {series: gmanet_other_controllers, values: 1x30}
      - {series: 'gmanet_openflow_errors_total{switch="c"}', values: 0+1x30}
      - {series: 'gmanet_repairs_total{switch="d"}', values: 0+1x30}
      - {series: 'gmanet_path_dropped_bytes_total{src="x",dst="y",rank="0"}', values: 0+60000x30}
      - {series: 'gmanet_path_meter_bytes_per_second{src="x",dst="y",rank="0"}', values: 1000x30}
    promql_expr_test:
      - expr: sum by (alertname, switch, link, src) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="GmanetControllerDown"}', value: 1}
          - {labels: '{alertname="GmanetNoLeader"}', value: 1}
          - {labels: '{alertname="GmanetEtcdUnreachable"}', value: 1}
          - {labels: '{alertname="GmanetOtherController"}', value: 1}
          - {labels: '{alertname="GmanetSwitchDisconnected",switch="a"}', value: 1}
          - {labels: '{alertname="GmanetSwitchOutOfSync",switch="b"}', value: 1}
          - {labels: '{alertname="GmanetLinkDown",link="a-b"}', value: 1}
          - {labels: '{alertname="GmanetLinkMiswired",link="b-c"}', value: 1}
          - {labels: '{alertname="GmanetLinkSilent",link="c-d"}', value: 1}
          - {labels: '{alertname="GmanetQueuesWrong",switch="e"}', value: 1}
          - {labels: '{alertname="GmanetQueuesUnchecked",switch="f"}', value: 1}
          - {labels: '{alertname="GmanetContractBroken",src="z"}', value: 1}
          - {labels: '{alertname="GmanetFault",link="d-e"}', value: 1}
          - {labels: '{alertname="GmanetFault"}', value: 1}
          - {labels: '{alertname="GmanetReloadFailed"}', value: 1}
          - {labels: '{alertname="GmanetSwitchRefusesChanges",switch="c"}', value: 1}
          - {labels: '{alertname="GmanetSwitchRepaired",switch="d"}', value: 1}
          - {labels: '{alertname="GmanetPathOverAllocation",src="x"}', value: 1}

  - name: a failure shrinks two paths, and only one sender is above its usual rate
    interval: 1m
    input_series:
      - {series: 'up{job="gmanet"}', values: 1x30}
      - {series: 'gmanet_path_dropped_bytes_total{src="fair"}', values: 0+54000x30}
      - {series: 'gmanet_path_dropped_bytes_total{src="greedy"}', values: 0+540000x30}
      - {series: 'gmanet_path_meter_bytes_per_second{src="fair"}', values: 100x30}
      - {series: 'gmanet_path_meter_bytes_per_second{src="greedy"}', values: 100x30}
      - {series: 'gmanet_path_intact_bytes_per_second{src="fair"}', values: 1000x30}
      - {series: 'gmanet_path_intact_bytes_per_second{src="greedy"}', values: 1000x30}
    promql_expr_test:
      - expr: sum by (alertname, src) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="GmanetPathShrunk",src="fair"}', value: 1}
          - {labels: '{alertname="GmanetPathShrunk",src="greedy"}', value: 1}
          - {labels: '{alertname="GmanetPathOverAllocation",src="greedy"}', value: 1}

  - name: a neighbour restarts, and another stays away
    interval: 1m
    input_series:
      - {series: 'gmanet_neighbour_session{neighbour="east",state="established"}', values: 1x10 0 1x19}
      - {series: 'gmanet_neighbour_session{neighbour="west",state="established"}', values: 0x30}
      - {series: 'gmanet_neighbour_link_up{neighbour="north"}', values: 0x30}
    promql_expr_test:
      - expr: 'count by (neighbour) (max_over_time(ALERTS{alertname="GmanetNeighbourDown",alertstate="firing"}[30m]))'
        eval_time: 30m
        exp_samples: [{labels: '{neighbour="west"}', value: 1}, {labels: '{neighbour="north"}', value: 1}]
