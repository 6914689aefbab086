#!/usr/bin/env bash
# Start a one-machine SLURM in a network namespace of its own, run the tests marked `slurm`
# against it, and stop it. It needs root. Arguments go to pytest; PYTHON names the interpreter.
set -euo pipefail
cd "$(dirname "$0")/../.."
export PATH="$PATH:/usr/sbin:/sbin"

if [ -z "${DPDLP_SLURM_NAMESPACE:-}" ]; then
    for tool in slurmctld slurmd sbatch munged ip unshare; do
        if ! command -v "$tool" >/dev/null; then
            echo "$tool is missing. On Debian: apt-get install slurm-wlm munge iproute2" >&2
            exit 2
        fi
    done
    if [ "$(id -u)" -ne 0 ]; then
        echo "slurmd and the namespace need root" >&2
        exit 2
    fi
    # Every daemon and job dies with the process namespace, however this script ends.
    DPDLP_SLURM_NAMESPACE=1 exec unshare --net --pid --fork --kill-child --mount-proc \
        bash tests/slurm/run.sh "$@"
fi

python=$(realpath --no-symlinks "$(command -v "${PYTHON:-.venv/bin/python}")")
PATH="$(dirname "$python"):$PATH"
state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
chmod 755 "$state"

ip link set lo up
# With 127.0.0.1 alone, the resolver thinks that the machine has no IPv4 and SLURM finds no host.
ip address add 127.0.0.2/8 dev lo

(umask 077 && head -c 1024 /dev/urandom >"$state/munge.key")
munged --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --log-file="$state/munged.log" --seed-file="$state/munged.seed"

export SLURM_CONF="$state/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=dpdlp
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
# A requeued job may start again only once its old credential has expired.
AuthInfo=socket=$state/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool-%n
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd-%n.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node1 NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=6821 CPUs=8 RealMemory=4000
NodeName=node2 NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 Port=6822 CPUs=8 RealMemory=4000
PartitionName=test Nodes=ALL Default=YES State=UP
CONF
mkdir "$state/controller" "$state/spool-node1" "$state/spool-node2"
slurmctld
slurmd -N node1
slurmd -N node2

for _ in $(seq 60); do
    if [ "$(sinfo --noheader --states=idle --format=%D)" = 2 ]; then
        DPDLP_TEST_SLURM=1 "$python" -m pytest -m slurm tests/slurm "$@"
        exit
    fi
    sleep 0.5
done
tail -n 20 "$state"/*.log >&2
echo "SLURM did not start" >&2
exit 1
