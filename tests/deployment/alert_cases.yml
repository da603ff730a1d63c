# Input for `promtool test rules`. Samples are a minute apart.
rule_files: [../../docker/alerts.yml]

tests:
  - name: one replica goes, and then the other
    interval: 1m
    input_series:
      - {series: 'up{job="givd", instance="a"}', values: 1 0x9}
      - {series: 'up{job="givd", instance="b"}', values: 1x4 0x4}
    alert_rule_test:
      - {eval_time: 1m, alertname: GivdApiDown}
      - eval_time: 3m
        alertname: GivdApiDown
        exp_alerts:
          - exp_labels: {severity: warning, job: givd, instance: a}
            exp_annotations: {summary: a does not answer.}
      - {eval_time: 4m, alertname: GivdNoApi}
      - eval_time: 7m
        alertname: GivdNoApi
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No API replica answers.}

  - name: a quick failover is quiet, and an outage is not
    interval: 1m
    input_series:
      - {series: 'givd_database_up{instance="a"}', values: 1 0 1 0x9}
      - {series: 'givd_replica_up{instance="a"}', values: 1 0x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: GivdDatabaseDown}
      - eval_time: 5m
        alertname: GivdDatabaseDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot reach the database.}
      - eval_time: 7m
        alertname: GivdReadReplicaUnused
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The read replica is down or behind.}

  - name: requests turn bad after twenty minutes
    interval: 1m
    input_series:
      - {series: 'givd_http_request_duration_seconds_count{status="200"}', values: 0+100x40}
      - {series: 'givd_http_request_duration_seconds_count{status="503"}', values: 0+1x20 40+20x19}
      - series: givd_http_request_duration_seconds_bucket{route="/v1/grid", le="0.5"}
        values: 0+100x20 2090+90x19
      - series: givd_http_request_duration_seconds_bucket{route="/v1/grid", le="1.0"}
        values: 0+100x40
      - series: givd_http_request_duration_seconds_bucket{route="/v1/grid", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - {eval_time: 20m, alertname: GivdServerErrors}
      - {eval_time: 20m, alertname: GivdSlowReads}
      - eval_time: 40m
        alertname: GivdServerErrors
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over 5 % of requests fail.}
      - eval_time: 40m
        alertname: GivdSlowReads
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: One read in a hundred takes over 0.5 s.}

  - name: two replicas report one fault, which raises one alert
    interval: 1m
    input_series:
      - {series: 'givd_fit_remaining_seconds{model="shf", instance="a"}', values: 120 60 0x40}
      - {series: 'givd_fit_remaining_seconds{model="shf", instance="b"}', values: 120 60 0x40}
      - {series: 'givd_fit_remaining_seconds{model="ashf", instance="a"}', values: 9000-60x40}
      - {series: 'givd_fits_total{model="shf", outcome="failed"}', values: 4 4 5x40}
      - {series: 'givd_fits_total{model="ashf", outcome="too_few_data"}', values: 0+1x40}
      - {series: 'givd_fits_pending{model="shf", state="queued"}', values: 1x40}
      - {series: 'givd_fits_pending{model="ashf", state="queued"}', values: 1x20 0 1x20}
      - {series: 'givd_station_data_age_seconds{station="BANG", instance="a"}', values: 0+60x40}
      - {series: 'givd_station_data_age_seconds{station="BANG", instance="b"}', values: 0+60x40}
      - {series: 'givd_station_quarantined{station="BANG"}', values: 0x40}
      - {series: 'givd_station_quarantined{station="DELH"}', values: 1x40}
    alert_rule_test:
      - eval_time: 4m
        alertname: GivdNoFitInForce
        exp_alerts:
          - exp_labels: {severity: critical, model: shf}
            exp_annotations: {summary: No shf fit is in force.}
      - eval_time: 4m
        alertname: GivdFitsFailing
        exp_alerts:
          - exp_labels: {severity: warning, model: shf}
            exp_annotations: {summary: A fit of shf failed in the last 30 minutes.}
      - {eval_time: 40m, alertname: GivdFitsFailing}
      - eval_time: 35m
        alertname: GivdQueueStuck
        exp_alerts:
          - exp_labels: {severity: warning, model: shf}
            exp_annotations: {summary: Fits of shf have been waiting for 30 minutes.}
      - {eval_time: 15m, alertname: GivdStationSilent}
      - eval_time: 16m
        alertname: GivdStationSilent
        exp_alerts:
          - exp_labels: {severity: warning, station: BANG}
            exp_annotations: {summary: BANG has sent nothing for 15 minutes.}
      - eval_time: 16m
        alertname: GivdStationQuarantined
        exp_alerts:
          - exp_labels: {severity: warning, station: DELH}
            exp_annotations: {summary: DELH is in quarantine.}

  - name: a receiver jumps, and later the biases go stale
    interval: 1m
    input_series:
      - {series: 'givd_station_bias_jump{station="BANG"}', values: 0x4 1x30}
      - {series: 'givd_station_bias_jump{station="DELH"}', values: 0x35}
      - {series: 'givd_alerts_active{kind="depletion"}', values: 3x35}
      - {series: 'givd_alerts_active{kind="stale_biases"}', values: 0x9 1x25}
    alert_rule_test:
      - {eval_time: 3m, alertname: GivdBiasJump}
      - eval_time: 6m
        alertname: GivdBiasJump
        exp_alerts:
          - exp_labels: {severity: warning, station: BANG}
            exp_annotations: {summary: The code bias of BANG has jumped.}
      - {eval_time: 20m, alertname: GivdStaleBiases}
      - eval_time: 30m
        alertname: GivdStaleBiases
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The biases in use are old and the bounds are wider for it.}
