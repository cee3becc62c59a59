#!/bin/bash
# Runs a command under mpirun on two test hosts, which are network namespaces joined by a virtual
# cable and by nothing else. It needs no privilege:
#
#     unshare --user --map-root-user --net --uts two_hosts.sh COMMAND...
set -eu

if [[ $1 == --remote ]]; then # mpirun calls this in place of ssh, with a host and a command
    shift 2
    exec nsenter --target "$SECOND_HOST" --net --uts sh -c "$*"
fi
if [[ $(ip -o link | wc -l) != 1 ]]; then
    echo "two_hosts.sh must be started in a new network namespace" >&2
    exit 2
fi

unshare --net --uts sleep 600 &
export SECOND_HOST=$!
trap 'kill $SECOND_HOST' EXIT
while [[ $(<"/proc/$SECOND_HOST/comm") != sleep ]]; do sleep 0.01; done

ip link add name cable type veth peer name cable netns "$SECOND_HOST"
# shellcheck disable=SC2016 # $0 is the inner shell's
plug_in='hostname host$0 && ip link set lo up && ip address add 192.0.2.$0/24 dev cable &&
    ip link set dev cable up'
sh -c "$plug_in" 1
nsenter --target "$SECOND_HOST" --net --uts sh -c "$plug_in" 2

mpirun --allow-run-as-root --timeout 120 --host 192.0.2.1,192.0.2.2 -n 2 --bind-to none \
    --mca plm_rsh_agent "$0 --remote" --mca pml ob1 --mca btl self,tcp \
    --mca oob_tcp_if_include cable --mca btl_tcp_if_include cable "$@"
