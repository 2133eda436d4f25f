#!/bin/bash
# Start a private, real Slurm with fake typed GPUs.   Usage: start-slurm.sh DIR
# Then:  DIR/in squeue     DIR/in -u alice sbatch ...     stop-slurm.sh DIR
# Everything runs in new network (only lo), PID, UTS and mount namespaces, and writes only under DIR.
# Slurm's daemons listen on every address, so keep it that way. .ci/install-slurm names the packages that it needs.
# DIR is wiped at each start. Keep its path short (unix sockets) and its parents world-searchable (munge).
# Settings: NODES="name:type:count ..."  SECOND_GPUS=<the same, for a second type on a node>  DB=0 (no slurmdbd/MariaDB)
#           CRED_EXPIRE=5 (Slurm's default is 120)  SCHED=<SchedulerParameters>  EXTRA=<more slurm.conf lines>
#           DB_EXTRA=<one more line of slurmdbd.conf>  TOPOLOGY=<the lines of topology.conf>
#           UNPACKED=<a folder that .ci/unpack-slurm has filled, to run its Slurm and not the installed one; needs root>
set -euo pipefail
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
D=$(realpath -m "${1:?give a folder}"); SELF=$(realpath "$0")
: "${NODES:=v1:v100:4 v2:v100:4 k1:k80:4 k2:k80:4}" "${DB:=1}" "${CRED_EXPIRE:=5}"
: "${SCHED=batch_sched_delay=0,sched_min_interval=0,sched_interval=1,bf_interval=2}" "${EXTRA:=}" "${SECOND_GPUS:=}"
export SLURM_CONF=$D/slurm.conf MYSQL_UNIX_PORT=$D/db.sock
ME=$(id -un)
await() { for _ in $(seq 600); do eval "$1" >/dev/null 2>&1 && return; sleep .1; done; echo "timed out: $1" >&2; exit 1; }

case ${STAGE:-outside} in
outside)
  if [ -e "$D" ]; then
    [ -e "$D/.fake-slurm" ] || { echo "$D exists and is not mine" >&2; exit 1; }
    "$(dirname "$SELF")/stop-slurm.sh" "$D"; rm -rf "$D"
  fi
  mkdir -p "$D"/{log,state,spool,dev,work,tmp}; touch "$D/.fake-slurm"; chmod 755 "$D"; chmod 1777 "$D/work" "$D/tmp"
  USERNS=; [ "$(id -u)" = 0 ] || USERNS="--user --map-current-user --keep-caps"
  STAGE=namespaces setsid unshare $USERNS --net --uts --mount --pid --fork --mount-proc --kill-child \
    bash "$SELF" "$D" </dev/null >"$D/log/start.log" 2>&1 &
  P=$!
  await "pgrep -P $P"
  INIT=$(pgrep -P $P); echo "$INIT $(cut -d' ' -f22 /proc/$INIT/stat)" >"$D/init.pid"
  cat >"$D/in" <<END
#!/bin/bash
# Run a command inside the cluster, in the folder $D/work: in [-u USER] COMMAND...
[ -e $D/init.pid ] || { echo "the cluster is stopped" >&2; exit 1; }
as=(); if [ "\$1" = -u ]; then as=(setpriv --reuid "\$2" --regid "\$2" --init-groups env "USER=\$2" "LOGNAME=\$2" HOME=$D/work); shift 2; fi
exec nsenter -t $INIT ${USERNS:+-U --preserve-credentials} -n -u -m -p -r -w env SLURM_CONF=$SLURM_CONF PATH=$PATH "\${as[@]}" "\$@"
END
  chmod +x "$D/in"
  until [ -e "$D/ready" ]; do kill -0 $P 2>/dev/null || { tail -n 8 "$D"/log/* >&2; rm "$D/init.pid"; exit 1; }; sleep .1; done
  echo "$("$D/in" sinfo -V) is up after $SECONDS s: try $D/in sinfo"
  exit ;;
namespaces)
  ip link set lo up
  ip addr add 127.0.0.2/8 dev lo     # getaddrinfo(AI_ADDRCONFIG) finds no IPv4 when 127.0.0.1 is the only address
  hostname localhost
  cd "$D/work"
  if [ "$ME" = root ]; then          # test users, seen only in this mount namespace
    mkdir "$D/etc"; cp /etc/passwd /etc/group "$D/etc/"; n=61000
    for u in alice bob carol oper; do n=$((n + 1))
      echo "$u:x:$n:$n::$D/work:/bin/bash" >>"$D/etc/passwd"; echo "$u:x:$n:" >>"$D/etc/group"; done
    # An overlay, since a bind mount of these two files is lost when anything on the host (apt) replaces them.
    mount -t overlay overlay -o "ro,lowerdir=$D/etc:/etc" /etc
  else
    STAGE=daemons exec setpriv --inh-caps=-all --ambient-caps=-all bash "$SELF" "$D"
  fi ;;
esac

export TMPDIR=$D/tmp
cat >"$D/slurm.conf" <<END
ClusterName=fake
SlurmctldHost=localhost
SlurmUser=$ME
SlurmdUser=$ME
AuthInfo=socket=$D/munge.sock,cred_expire=$CRED_EXPIRE
StateSaveLocation=$D/state
SlurmdSpoolDir=$D/spool/%n
SlurmctldPidFile=$D/slurmctld.pid
SlurmdPidFile=$D/slurmd-%n.pid
SlurmctldLogFile=$D/log/slurmctld.log
SlurmdLogFile=$D/log/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
GresTypes=gpu
ReturnToService=2
PriorityType=priority/multifactor
${SCHED:+SchedulerParameters=$SCHED}
MinJobAge=3600
END
[ "$DB" = 0 ] || cat >>"$D/slurm.conf" <<END
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=localhost
AccountingStoragePass=$D/munge.sock
AccountingStorageTRES=gres/gpu$(for n in $NODES; do echo -n ",gres/gpu:$(echo $n | cut -d: -f2)"; echo; done | sort -u | tr -d '\n')
AccountingStorageEnforce=associations,limits,qos
AccountingStoreFlags=job_comment
PriorityWeightFairshare=10000
PriorityWeightAge=1000
END
port=7000; : >"$D/gres.conf"
for n in $NODES; do IFS=: read -r name type count <<<"$n"; port=$((port + 1))
  gres=
  for gpus in $n $SECOND_GPUS; do IFS=: read -r on kind count <<<"$gpus"
    [ "$on" = "$name" ] || continue
    gres+=",gpu:$kind:$count"
    for i in $(seq 0 $((count - 1))); do   # a GPU needs a File=; a link to a character device will do
      ln -s /dev/null "$D/dev/$name-$kind-$i"; echo "NodeName=$name Name=gpu Type=$kind File=$D/dev/$name-$kind-$i" >>"$D/gres.conf"; done
  done
  echo "NodeName=$name NodeHostname=localhost NodeAddr=127.0.0.1 Port=$port CPUs=16 RealMemory=64000 Gres=${gres#,} Features=$type" >>"$D/slurm.conf"
done
printf 'PartitionName=gpu Nodes=ALL Default=YES MaxTime=INFINITE State=UP\n%b\n' "$EXTRA" >>"$D/slurm.conf"
[ -z "${TOPOLOGY:-}" ] || printf '%b\n' "$TOPOLOGY" >"$D/topology.conf"

(umask 077; head -c 128 /dev/urandom >"$D/munge.key")
munged -F --force -S "$D/munge.sock" --key-file "$D/munge.key" --pid-file "$D/munged.pid" --seed-file "$D/munged.seed" >"$D/log/munged.log" 2>&1 &
await "munge -n -S $D/munge.sock"

if [ "$DB" != 0 ]; then
  # Do not skip this: without the system tables slurmdbd starts, but its stored procedures are missing and the account tree is wrong.
  mariadb-install-db --no-defaults --datadir="$D/db" --skip-test-db --innodb-log-file-size=16M --innodb-flush-log-at-trx-commit=0 >"$D/log/install-db.log" 2>&1
  (umask 077; exec mariadbd --no-defaults --user="$ME" --datadir="$D/db" --socket="$D/db.sock" --skip-networking --skip-grant-tables \
    --innodb-log-file-size=16M --innodb-flush-log-at-trx-commit=0 --innodb-lock-wait-timeout=900 >"$D/log/mariadb.log" 2>&1) &
  await "mariadb-admin --no-defaults -S $D/db.sock status"
fi

# From here on, all programs in this mount namespace are the unpacked ones. munge and MariaDB are the installed ones.
if [ -n "${UNPACKED:-}" ]; then mount --bind -o ro "$UNPACKED/usr" /usr; hash -r; fi
# slurmd probes /sys/fs/cgroup even when nothing uses it. 22.05 has no "disabled", but naming v1 skips the probe.
case $(sinfo -V) in *" 22."*) echo CgroupPlugin=cgroup/v1 ;; *) echo CgroupPlugin=disabled ;; esac >"$D/cgroup.conf"

if [ "$DB" != 0 ]; then
  (umask 077; cat >"$D/slurmdbd.conf") <<END
DbdHost=localhost
SlurmUser=$ME
AuthInfo=socket=$D/munge.sock
PidFile=$D/slurmdbd.pid
LogFile=$D/log/slurmdbd.log
StorageType=accounting_storage/mysql
StorageHost=localhost
StorageUser=$ME
${DB_EXTRA:-}
END
  slurmdbd -D >"$D/log/slurmdbd.out" 2>&1 &
  await "ss -ltn | grep -q :6819 || ! kill -0 $!"; kill -0 $!
  sacctmgr -i add cluster fake
  sacctmgr -i add account research fairshare=3
  sacctmgr -i add account teaching fairshare=1
  sacctmgr -i add account vision parent=research fairshare=2
  sacctmgr -i add account nlp parent=research fairshare=1
  if [ "$ME" = root ]; then
    sacctmgr -i add user alice account=vision fairshare=2
    sacctmgr -i add user alice account=nlp
    sacctmgr -i add user bob account=nlp
    sacctmgr -i add user carol account=teaching fairshare=parent
    sacctmgr -i add user oper account=teaching adminlevel=operator
  else sacctmgr -i add user "$ME" account=vision; fi
fi

slurmctld -D >"$D/log/slurmctld.out" 2>&1 &
await "ss -ltn | grep -q :6817"
for n in $NODES; do mkdir "$D/spool/${n%%:*}"; slurmd -D -N "${n%%:*}" >"$D/log/slurmd-${n%%:*}.out" 2>&1 & done
await "[ \$(sinfo -h -N -p gpu -o %T | grep -cx idle) = $(wc -w <<<"$NODES") ]"
touch "$D/ready"
while :; do sleep 3600 & wait $!; done   # PID 1: reaps orphans; when it ends, the kernel ends all the rest
