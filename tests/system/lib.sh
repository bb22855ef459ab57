# shellcheck shell=sh
# What the checks inside the booted container share.
set -eu
CONFIG=/etc/edgeplc/edgeplc.toml

# Runs each function that is named. The first command that fails ends the run.
run_checks() {
    trap 'echo "FAILED $check"; tail -n 30 /trace; journalctl -u "edgeplc*" -n 40 --no-pager' EXIT
    for check; do
        exec 2>/trace
        set -x
        $check >&2
        set +x
        echo "ok  $check" | tr _ ' '
    done
    trap - EXIT
}

# The limit guards against a hang, not slowness.
eventually() {
    deadline=$(($(date +%s) + 90))
    until "$@"; do
        [ "$(date +%s)" -lt $deadline ] || return 1
        sleep 0.3
    done
}

fails() { ! "$@"; }
property() { systemctl show --value --property "$1" "${2-edgeplc}"; }
has() { property "$1" "${3-edgeplc}" | grep -q -e "$2"; }
logged() { journalctl --unit edgeplc --output cat | grep -q -e "$1"; }
shows() { edgeplc console "$1" | grep -q -e "$2"; }

retained() {
    mosquitto_sub -h 127.0.0.1 -u edgeplc-watch -P secret-of-edgeplc-watch -C 1 -W 5 \
        -t "edgeplc/lab/$1"
}
published() { retained "$1" | grep -q -e "$2"; }
sequence() { retained model | sed -n 's/.*"sequence":\([0-9]*\).*/\1/p'; }
sequence_above() { [ "$(sequence)" -gt "$1" ]; }
still_publishes() { last=$(sequence) && eventually sequence_above "$last"; }

# configure [LINE...]: the simulated line, unless the lines under [source] say otherwise.
configure() {
    cat >$CONFIG <<END
site = "lab"
state_dir = "/var/lib/edgeplc"
[model]
publish_interval_s = 0.5
states = [2, 1]
[mqtt]
username = "lab"
[source]
END
    printf '%s\n' "$@" >>$CONFIG
}

# drop_in [LINE...]: replaces the test's own additions to the unit.
drop_in() {
    mkdir -p /etc/systemd/system/edgeplc.service.d
    printf '%s\n' '[Service]' "$@" >/etc/systemd/system/edgeplc.service.d/test.conf
    systemctl daemon-reload
}
