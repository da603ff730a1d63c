# Every replica reports the same figures from the database, so rules take max or min of those.
# Only the request histogram is a replica's own, and is summed.
groups:
  - name: givd-service
    rules:
      - alert: GivdApiDown
        expr: up{job="givd"} == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: GivdNoApi
        expr: absent(up{job="givd"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: No API replica answers.}
      - alert: GivdDatabaseDown
        expr: givd_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach the database."}
      - alert: GivdReadReplicaUnused
        expr: min(givd_replica_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: The read replica is down or behind.}
      - alert: GivdServerErrors
        expr: >
          sum(rate(givd_http_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum(rate(givd_http_request_duration_seconds_count[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Over 5 % of requests fail.}
      - alert: GivdSlowReads
        expr: >
          histogram_quantile(0.99, sum by (le) (
            rate(givd_http_request_duration_seconds_bucket{route=~"/v1/(grid|delay)"}[5m])
          )) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: One read in a hundred takes over 0.5 s.}

  - name: givd-products
    rules:
      - alert: GivdNoFitInForce
        expr: max by (model) (givd_fit_remaining_seconds) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No {{ $labels.model }} fit is in force."}
      - alert: GivdFitsFailing
        expr: max by (model) (increase(givd_fits_total{outcome="failed"}[30m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A fit of {{ $labels.model }} failed in the last 30 minutes."}
      - alert: GivdQueueStuck
        expr: max by (model) (givd_fits_pending{state="queued"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Fits of {{ $labels.model }} have been waiting for 30 minutes."}
      - alert: GivdStationSilent
        expr: min by (station) (givd_station_data_age_seconds) > 900
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} has sent nothing for 15 minutes."}
      - alert: GivdStationQuarantined
        expr: max by (station) (givd_station_quarantined) == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} is in quarantine."}
      - alert: GivdBiasJump
        expr: max by (station) (givd_station_bias_jump) == 1
        labels: {severity: warning}
        annotations: {summary: "The code bias of {{ $labels.station }} has jumped."}
      - alert: GivdStaleBiases
        expr: max(givd_alerts_active{kind="stale_biases"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: The biases in use are old and the bounds are wider for it.}
