# Prometheus alert rules. Name this file under rule_files, and call the scrape job seekcache.
groups:
  - name: seekcache
    rules:
      - alert: SeekcacheDown
        expr: up{job="seekcache"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot be scraped.'
      - alert: SeekcacheErrors
        expr: |
          sum by (instance) (rate(seekcache_responses_total{route=~"/media|/hls|/dash", status=~"50[0-3]"}[5m]))
            / sum by (instance) (rate(seekcache_responses_total{route=~"/media|/hls|/dash"}[5m])) > 0.02
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the requests for media fail.'
      - alert: SeekcacheOriginFailing
        expr: |
          sum by (origin) (rate(seekcache_origin_reads_total{result=~"origin-failed|origin-timeout|dripping"}[5m]))
            / sum by (origin) (rate(seekcache_origin_reads_total[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the reads from {{ $labels.origin }} fail.'
      - alert: SeekcacheSlowSeeks
        expr: histogram_quantile(0.95, sum by (le) (rate(seekcache_reported_wait_seconds_bucket[15m]))) > 2.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'One seek in twenty takes over {{ $value | humanizeDuration }} in the player.'
      - alert: SeekcacheDiskStalled
        expr: seekcache_disk_stalled == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Writes hang on {{ $labels.instance }}, so nothing new is cached.'
      - alert: SeekcacheReloadFailed
        expr: increase(seekcache_actions_total{action="reload", result="failed"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} refused its new settings, and runs on the old ones.'
