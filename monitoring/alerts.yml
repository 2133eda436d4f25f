# Prometheus's rules for `soroush-cs slurm watch` and `run --listen`. They expect the job name soroush-cs.
groups:
  - name: soroush-cs
    rules:
      - alert: SoroushNotRunning
        expr: up{job="soroush-cs"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Slurm goes on without it, but on Kubernetes a replica must act."
      - alert: SoroushCannotReadSlurm
        expr: time() - soroush_last_success_timestamp_seconds > 900 unless soroush_leader == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not got through a poll for a while, so its figures are old. See its log."
      - alert: SoroushAllocationsFail
        expr: increase(soroush_failed_allocations_total[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Allocations fail or miss their deadline, so old shares stand. Raise --deadline, or try --policy aw."
      - alert: SoroushOutOfChanges
        expr: soroush_changes_left == 0 or soroush_starts_left_out > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The controller has been at --max-changes for an hour."
      - alert: TeamFarBelowItsShare
        expr: >-
          sum by (instance, team) (soroush_team_fair_gpus{parent=""}) > 1
          and sum by (instance, team) (soroush_team_held_gpus{parent=""})
          < 0.5 * sum by (instance, team) (soroush_team_fair_gpus{parent=""})
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.team }} has held under half of its fair share of GPUs for six hours."
