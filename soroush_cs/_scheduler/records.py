"""The fields of the board's records, in groups by how long they live.

| Group      | Is                                                        | In a saved state         |
| ---------- | --------------------------------------------------------- | ------------------------ |
| Given      | What the caller said: settings, requests, servers, teams  | As the caller's words    |
| Account    | What a job or a team has had, and is owed                 | Yes                      |
| History    | Anything else of the past on which later decisions depend | Yes                      |
| Derived    | Counts and sums that follow from the above                | No, but worked out again |
| Scratch    | Written during a step, before it is read                  | No                       |

A field that is added to an account or a history is saved, and is kept when servers or teams change, with no more code.
"""

import numpy as np

from .._support.types import record

Fields = dict[str, type]

NOWHERE = NOBODY = -1
ROOT = 0  # of the tree of teams. Without teams, it is every job's `team`
# A job's `standing` in this round: see `teams.standings`.
BEYOND_ALLOWANCE, USUAL, TEAM_BEHIND, IN_QUOTA, FIRST_IN_QUOTA = range(-1, 4)
# What the last pass found that a job which cannot be preempted `waits_for`.
FOR_GPUS, FOR_RESERVED_SERVERS, FOR_RESERVED_LIMIT, FOR_BETTER_TYPE = range(4)

SETTINGS = record(
    round_s=float,
    leeway=float,
    restart_cost_s=float,  # of a job that has none of its own
    reallocate_after_s=float,
    reallocate_early=bool,  # sooner than that if it matters: see `due.allocation_due`
    half_life_s=float,  # 0 if past use is forgotten
    always_packs=bool,  # fill servers up, also while no job needs several GPUs on one
)

_JOB_GIVEN: Fields = {
    "workers": int,
    "most_workers": int,  # of an elastic job, whose `workers` change. It is 0 for a rigid one
    "cores": float,  # for each worker
    "memory": float,
    "priority": float,
    "preemptible": bool,
    "restart_cost_s": float,
    "minds_spread": bool,  # it is slower on more servers than it needs, or is elastic
    "workers_per_server": np.int32,  # 0 if it may have any number on a server
    "workers_per_pod": np.int32,  # so many must share a server. 0 means the same as 1
    "allowed": np.int32,  # its row of `Board.allowed`
    "team": np.int32,  # its node in `Board.teams`
    "time_limit_s": float,  # 0 if it has none
    "kind": int,  # a hash of its kind
    "family": int,  # and of the part before the first "/"
    "ends_at_time_limit": bool,  # the site ends it then
    # Its `Terms` at the site.
    "tier": np.int32,
    "rank": np.int32,
    "if_preempted": np.int8,
    "limit": np.int32,  # the first of its `Board.links`, or 0
}
# In speed times seconds. It is brought up to date only when a speed changes: see `accounts`.
JOB_ACCOUNT: Fields = {
    "promised": float,
    "received": float,
    "owed": float,  # below 0 if it is ahead
    "settled_at": float,  # when those three were right
    "charged_speed": float,  # its speed since then
    "carried": float,  # how much of them comes from other speeds or another scheduler. It bounds a saved account
}
JOB_HISTORY: Fields = {
    "has_share": bool,  # it has been in an allocation, or its share has been estimated
    "has_run": bool,
    "seated_at": float,  # when it last started or moved
    "is_restarted": bool,  # that was not its first start
    "moved": bool,  # it has been given servers since the last step ended
}
# Its part in the queue: see `backfill`.
JOB_IN_QUEUE: Fields = {
    "ran_before": bool,  # it was submitted as running, or was cancelled, so its run time teaches nothing
    "lost_progress": float,  # what it had received when it last had to start again from nothing
    "is_counted": bool,  # among the arrivals
    "fair_speed": float,  # at which its credit grows
    "credit": float,  # in speed times seconds
    "is_overdue": bool,
    "overdue_at": float,
    "received_when_overdue": float,
    "has_reservation": bool,
    "keeps_reservation": bool,  # it is first in the queue until it starts
    "reserved_type": np.int32,  # NOWHERE if it has reserved only room under a limit
    "reserved_at": float,  # since when it has had it
    "reserved_for": float,  # when it should start
    "renewed_at": float,  # the same as `reserved_at` until it has been renewed
    "reserved_until": float,  # what it may be put off to: no job that started since `renewed_at` can make that later
    "waits_for": np.int8,
    "kept_until": float,  # it is preemptible, and until then gives way to no job that is not: see `backfill.tenure`
}
# See `flexible`. All but the last two are 0 for a rigid job.
JOB_FLEXIBLE: Fields = {
    "allocated_speed": float,  # what its fractions of time at all of its sizes come to
    "allocated_share": float,  # in average GPUs, along its scaling curve
    "usual_size": int,  # one on which the allocation gives it time
    "usual_type": np.int32,
    "is_sized": bool,  # it is allocated all of the time, so it changes its size instead of taking turns
    "seat_loss": float,  # the part of its speed that it loses, since it is on more servers than it needs
    "patient_until": float,  # it waits until then for as few servers as it needs. 0 until it could start on more
}
_JOB_DERIVED: Fields = {
    "number": np.int32,
    "first_seat": int,  # its workers' servers are `Board.seats[first_seat:first_seat + workers]`
    "is_present": bool,  # it has been admitted, and has not finished
    "seated": int,  # the GPU type on which it holds servers, or NOWHERE
    "is_pinned": bool,  # it runs and must stay: it cannot be preempted, or one of its servers is cordoned
    "is_touched": bool,  # it is in `Board.touched`
    "left_seat": int,  # a checksum of the servers on which it ran when this step began, once it has others; or else 0
    "needs_spare": bool,  # it is being seated, and would still run at `planned_end` when a reservation is due
    "is_evicted": bool,  # a higher tier has taken its GPUs during this step
    "is_cancelled": bool,  # and that ends it
    "is_resized": bool,  # during this step, so `Board.seats` no longer has the servers that it left
    "is_queued": bool,  # it is in `Board.queue`
    "is_unlisted": bool,  # it was left out of `Board.awake`
    "share": float,  # the sum of its fractions
    "promised_speed": float,  # the speed that its fractions come to
    "earning_speed": float,  # the same, without the GPU types that are paused
    "slack": float,  # the part by which that is below its speed on the fastest type that it has a fraction on
    "share_of_speed": float,  # the average GPUs that would give it a speed of 1
}
JOB_SCRATCH: Fields = {
    "standing": np.int8,
    "is_far_behind": bool,  # when this round began
    "team_urgency": float,  # the highest of those of its teams that were far behind then, or 0
    "next_in_line": np.int32,
    "next_lifted": np.int32,  # `tiers`
    # `flexible`
    "size_before": np.int32,  # when this step began
    "type_before": np.int32,
    "pod_before": np.int32,
    "fair_size": np.int32,  # beside jobs that cannot be preempted
    # `backfill`
    "predicted_s": float,  # its whole run time on its fastest GPU type
    "planned_end": float,
    "least_speed": float,  # at which it is predicted to end within its time limit, where the site would end it there
    "is_known": bool,  # a job of its kind has finished
    "work": float,  # what it is predicted to have left, in average GPUs times seconds
    "is_promoted": bool,  # as the first wide job of a GPU type
    "demand": float,  # the most share that it could use. It is 0 if it could not run
    "uncapped": float,  # the part of that which its caps leave it, if all jobs under them share alike
    "is_behind_in_queue": bool,  # it runs, and would give way to the job that the pass has come to
}
REQUEST = record(**_JOB_GIVEN)
# `gave_way_to` is the job that last took its servers or whose reservation holds it back, or NOBODY. It is history, but
# a job's number is not saved as it is.
_JOB: Fields = _JOB_GIVEN | JOB_ACCOUNT | JOB_HISTORY | JOB_IN_QUEUE | JOB_FLEXIBLE | _JOB_DERIVED | JOB_SCRATCH
# What every round reads of a job lies side by side, so that it takes few lines of the processor's cache.
_READ_IN_ROUNDS = "seated workers team_urgency promised_speed share share_of_speed slack earning_speed restart_cost_s"
JOB = record(**{field: _JOB[field] for field in (*_READ_IN_ROUNDS.split(), *JOB_ACCOUNT, *_JOB)}, gave_way_to=np.int32)

# See `predictions`. A job that has finished since the last step had run for `ran_s` at `settled_at`, and went on at
# `pace` times its fastest speed.
ENDING_HISTORY: Fields = {
    **dict.fromkeys(("kind", "family", "workers"), int),
    **dict.fromkeys(("time_limit_s", "ran_s", "pace", "settled_at"), float),
}
ENDING = record(**ENDING_HISTORY)
AVERAGE_HISTORY: Fields = {"key": int, "jobs": int, "part": float}
AVERAGE = record(**AVERAGE_HISTORY)

# A node of the tree of teams. Its figures are for the jobs in it and below it, and shares are in average GPUs.
_TEAM_GIVEN: Fields = {
    "parent": int,
    "end": int,  # `Board.teams[node:end]` are the node and all below it
    "is_nameless": bool,  # it stands for its parent's own jobs
    "is_fifo": bool,
    "own_weight": float,
    "most_gpus": float,  # that its limit allows, of all types together
    "has_quota_by_type": bool,  # it or any team below it
}
# In shares times seconds: see `teams.ledger`.
TEAM_ACCOUNT: Fields = {
    "owed": float,
    "drift": float,  # how fast that grows, between the next two bounds
    "most_behind": float,
    "most_ahead": float,
    "use": float,
    "use_rate": float,
    "settled_at": float,
}
TEAM_HISTORY: Fields = {
    "weight": float,  # its own, less what past use takes off
    "quota": float,  # as the last allocation valued it
    "planned": float,  # its share in the allocation in force
    "last_planned": float,  # in the last one that gave it any
    "planned_gpus": float,  # the real GPUs that `planned` comes to
    "widest": float,  # the most that one job's seat was worth when the round began
    "quota_due": float,  # how much of its share was within its quota then
    "quota_due_at": float,
    "served_at": float,  # when one of its jobs last took idle GPUs
    "is_paused": bool,  # as for a GPU type
}
# See `teams.estimates`.
TEAM_ESTIMATES: Fields = {
    "sure": float,
    "most": float,
    "promised": float,  # the sum of its jobs' shares
    "priorities": float,  # and of the priorities of those that have one
}
_TEAM_DERIVED: Fields = {
    "present": int,  # jobs
    "is_live": bool,  # it is in `Board.live_teams`
    "gpus": int,  # that they hold
    "share": float,  # what those are worth
    "wanted": float,  # what the fastest GPUs would be worth to them
}
TEAM_SCRATCH: Fields = {
    # `ledger.set_rates`: by how much the teams just below it are short of their plans, and are over them.
    **dict.fromkeys(("lacking", "beyond", "gpus_lacking", "gpus_beyond"), float),
    "planned_below": float,
    # `standings`
    "squares": float,  # the sum of the squares of its jobs' leeways
    "turn": float,  # what one GPU is worth to it for one turn
    "urgency": float,
    "allowance": float,  # the share that its jobs may still take in this round
    "quota_left": float,
    "is_back": bool,  # more of its quota is due than in the round before
    "has_pinned": bool,  # one of its jobs is pinned
    # `lines`
    **dict.fromkeys(("in_line", "first_in_line", "last_in_line", "next_in_line"), int),
}
TEAM = record(**_TEAM_GIVEN, **TEAM_ACCOUNT, **TEAM_HISTORY, **TEAM_ESTIMATES, **_TEAM_DERIVED, **TEAM_SCRATCH)

# Of the jobs of one team or GPU type that wait: see `resting`.
RESTING: Fields = {
    "has_resting": bool,
    "resting_below": float,  # the urgency that those which rest stay below
}
_FRONT: Fields = {"front": int, "in_front": int}  # scratch

# How the jobs of one rank stand in one node of the tree, or without teams in the root. See `backfill.credits`.
BALANCE_HISTORY: Fields = {
    "fair": float,
    "entitled": float,  # what its fair rate would be if it had more jobs
    "surplus": float,
    "surplus_rate": float,
    **RESTING,
    "resting_squares": float,  # those jobs' part of the team's `squares`
    "resting_owed": float,  # and of its `most_behind`
}
BALANCE = record(
    **BALANCE_HISTORY,
    # Derived.
    present=int,  # jobs, counted only in the root
    share=float,  # that they hold, counted only in teams
    # Scratch.
    demand=float,
    demanded_gpus=float,
    position=float,  # the share of its jobs that are pinned, or earlier in the queue
    last_in_line=int,
    **_FRONT,
)

# A team's limit or a QOS cap, in the order of `Limits.rows`.
LIMIT = record(
    # Given.
    counts_jobs=bool,
    team=int,  # or ROOT, for a cap
    most=float,  # of all GPU types together
    # Derived.
    present=int,  # jobs
    # Scratch.
    first_victim=int,  # none of its jobs is before this place in `Victims.by_hold`
    is_blocked=bool,  # it was in the way of a claim in this round
    demanded=float,
    reserver=int,  # the job for which room under it is kept, or NOBODY
    reserved_for=float,  # a job that ends by then is not in that one's way
)
LINK = record(row=int, next=int)

SERVER = record(
    # Given.
    gpu_type=int,
    gpus=int,
    cores=float,
    memory=float,
    down=bool,
    accepting=bool,  # it takes new jobs
    others_gpus=int,  # held by work that the scheduler does not know
    others_cores=float,
    others_memory=float,
    sibling=int,  # the next of the servers that share its node's cores and memory, in a ring. Most are their own
    # Derived.
    zone=int,  # the servers of a GPU type that the site's rules treat alike. It is NOWHERE if they are the whole type
    next_zone=int,  # for a zone's first server: that of its type's next zone, or NOWHERE
    alike_until=int,  # the servers from this one up to that one have the same shape
    usable_gpus=int,  # those that others leave, or 0 if it takes no jobs
    # These three are below 0 if its jobs hold more than is usable, as on a cordoned server.
    free_gpus=int,
    free_cores=float,
    free_memory=float,
    wanted_by=int,  # jobs that may use it, and may not use all servers
    place=int,  # where it stands in `Board.open_servers`
    # Scratch.
    reserver=int,  # the job that has reserved it, or NOBODY
    reserved_for=float,  # a job that ends by then is not in that one's way. It is infinite without a reserver
    spare_gpus=int,  # what will be left when the reserver has started
    spare_cores=float,
    spare_memory=float,
    is_set_aside=bool,
    is_counted=bool,  # `spread`
)

GPU_TYPE_HISTORY: Fields = {
    "is_paused": bool,  # in this round, shares of this type earn nothing: see `pauses`
    "paused_at": float,  # when the last such round began
}
GPU_TYPE_IN_QUEUE: Fields = {
    "price": float,  # see `backfill.prices`
    "wide_arrivals": float,  # how many jobs have come of late that need more than half of it
    "wide_gpus": float,  # the sum of their workers
    "wide_logs": float,  # and of the logarithms of their predicted run times
}
GPU_TYPE_FLEXIBLE: Fields = {"sized_gpus": float}  # what the allocation gives the jobs that are `is_sized`
GPU_TYPE_ESTIMATES: Fields = {"unallocated": float}  # what all shares leave of its GPUs: see `teams.estimates`
GPU_TYPE = record(
    **GPU_TYPE_ESTIMATES,
    **RESTING,
    **_FRONT,
    **GPU_TYPE_HISTORY,
    **GPU_TYPE_IN_QUEUE,
    **GPU_TYPE_FLEXIBLE,
    # Derived.
    first_server=int,
    open=int,  # `open_servers[first_server:first_server + open]` are the type's servers with a free GPU
    all_gpus=int,
    gpus=int,  # that are usable
    free_gpus=int,
    yielding_gpus=int,  # held by jobs that a higher tier may preempt
    first_zone=int,  # the first server of its first zone, or NOWHERE
    # The last job that did not fit. Until a server is freed, no job that needs as much will. This only saves time.
    failed_workers=int,
    failed_cores=float,
    failed_memory=float,
    # Scratch.
    reserved_for=float,  # the earliest of its servers'
    asked=float,  # by new jobs
)

CLOCK_HISTORY: Fields = {
    "now": float,
    "began": float,  # rounds end at whole multiples of `round_s` from here
    "round_end": float,
    "usual_level": float,  # of the jobs that take turns, in average GPUs for a priority of 1. It is 0 if unknown
    # What has happened since the last allocation.
    "allocated_at": float,
    "changed": bool,  # anything at all
    "room_changed": bool,  # something that changes the shares of many, such as a server or a pinned job
    "freed_gpus": float,  # the shares of the jobs that ended, and among teams the GPUs of others: see `stakes`
}
CLOCK_IN_QUEUE: Fields = {
    "is_backfilling": bool,  # there has been a pass, and there are still jobs that cannot be preempted
    "credited_at": float,  # when all credits and surpluses were right
    "has_news": bool,  # something has happened since the last pass
    "has_pinned_ended": bool,  # likewise
    "needs_review": bool,  # the first round from `review_at` on must have a pass
    "review_at": float,
    "has_prices": bool,
    "turnover": int,  # the jobs that have come or gone since the prices were set
    "planned_at": float,  # when the teams' shares were last planned
    "unplanned": int,  # the jobs that have come or gone since
}
# See `resting`.
CLOCK_RESTING: Fields = {
    "has_resting": bool,
    "rests_until": float,  # 0 ends the rest at the next round
}
CLOCK = record(
    **CLOCK_HISTORY,
    **CLOCK_RESTING,
    **CLOCK_IN_QUEUE,
    # History that counts jobs, and so is not saved as it is.
    first_newcomer=int,  # the jobs from this one on have come since the last allocation
    overdue=int,  # `queue[:overdue]` were overdue when the round began
    ranked=int,  # `queue[ranked:]` have come, or lost a server, since it began
    # Derived.
    admitted=int,  # the next job's number
    seats_used=int,  # its `first_seat`
    present=int,
    unpreemptible=int,  # of those
    zones=int,
    wide_jobs=int,  # present jobs that need several GPUs on one server. While there are any, servers are filled up
    is_listed=bool,  # `Board.awake` has all jobs before `first_unlisted` that do not rest
    first_unlisted=int,
    # The lengths of the board's lists.
    active=int,
    awake=int,
    touched=int,
    queued=int,
    live_teams=int,
    endings=int,
    # Scratch.
    seatings=int,  # It rises whenever a job gets or loses a seat.
    runs=int,  # of a pass
    unbooked=int,
)
