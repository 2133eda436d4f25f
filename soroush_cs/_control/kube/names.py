"""What we read and write on objects."""

MANAGED = "soroush-cs/managed"  # the label by which a Job opts in
THROUGHPUTS, PREEMPTIBLE, KIND = "soroush-cs/throughputs", "soroush-cs/preemptible", "soroush-cs/kind"
REPORT = "soroush-cs/report"  # on a pod
MARK = "soroush-cs/state"
GATE = "soroush-cs/seat"
HOSTNAME = "kubernetes.io/hostname"
OURS = "soroush-cs"  # the Lease, the service account and so on
STATE = "soroush-cs-state"  # the ConfigMap
PRODUCT = "nvidia.com/gpu.product"
