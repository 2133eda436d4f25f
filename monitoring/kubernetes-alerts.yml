# Prometheus's rules for `soroush-cs kube run --listen`. Load them only where that should run.
groups:
  - name: soroush-cs-kubernetes
    rules:
      - alert: SoroushHasNoLeader
        expr: absent(soroush_leader == 1 and soroush_up == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No controller acts, so no Job that has opted in starts. Mend it, or run `soroush-cs kube restore`."
