# The checks that scripts/test-systemd runs, as root, in a booted system with the unit installed.
set -euo pipefail
trap 'echo "Failed at line $LINENO"; journalctl --unit trustmesh --no-pager | tail -40' ERR
export TRUSTMESH_PEERS=127.0.0.1:7400
settings=/etc/trustmesh/node.toml

property() { systemctl show --value --property "$1" trustmesh; }
is_ready() { curl --silent --fail --output /dev/null http://127.0.0.1:8400/readyz; }
was_restarted() { [ "$(property NRestarts)" = 1 ] && is_ready; }
has_failed() { [ "$(property ActiveState)" = failed ]; }
feedback() { trustmesh export suppliers | sort; }

eventually() {
    for _ in $(seq 240); do
        "$@" && return
        sleep 0.5
    done
    return 1
}

cat >"$settings" <<'END'
data = "/var/lib/trustmesh"
listen = "127.0.0.1:7400"
http = "127.0.0.1:8400"
END
runuser -u trustmesh -- trustmesh node --config "$settings" --check
systemctl enable --now trustmesh
eventually is_ready
echo "The unit starts, and the node is ready"

trustmesh import suppliers /src/examples/suppliers.csv --scale=1:5 >/dev/null
models=$(/opt/trustmesh/bin/python -c 'from trustmesh.trust import model_names; print(*model_names())')
for model in $models; do
    trustmesh rank suppliers --model "$model" >/dev/null
done
trustmesh report suppliers --output /root/report.html
curl --silent --fail --output /dev/null http://127.0.0.1:8400/
echo "Inside its sandbox it serves a report, the dashboard and every model: $models"

before=$(feedback)
pid=$(property MainPID)
systemctl kill --signal SIGHUP trustmesh
eventually sh -c 'journalctl --unit trustmesh | grep -q "SIGHUP"'
is_ready
[ "$(property MainPID)" = "$pid" ]
echo "It goes on after SIGHUP"

systemctl kill --signal SIGKILL trustmesh
eventually was_restarted
[ "$(feedback)" = "$before" ]
echo "It is restarted after SIGKILL, with its data"

systemctl stop trustmesh
[ "$(property Result) $(property ExecMainStatus)" = "success 0" ]
echo "It stops cleanly"

echo 'no_such_setting = 1' >>"$settings"
systemctl start trustmesh
eventually has_failed
[ "$(property ExecMainStatus)" = 2 ]
echo "With bad settings it fails, and is not started again"

echo "All checks passed"
