# shellcheck shell=sh source-path=SCRIPTDIR
# The second boot: upgrades that fail and succeed, and the uninstall.
. /source/tests/system/lib.sh
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels

in_use() { readlink /opt/edgeplc/current; }
runs_from() { grep -q "$1" "/proc/$(property MainPID "${2-edgeplc}")/cmdline"; }

both_services_go_on_after_a_reboot() {
    eventually sequence_above "$(cat /last-sequence)"
    shows status 'Store.*: ok'
    has ActiveState '^active' edgeplc-advise
    first=$(in_use)
    cp $CONFIG /config-before
}

an_upgrade_that_cannot_build_touches_nothing() {
    process=$(property MainPID)
    fails env PIP_FIND_LINKS= /source/systemd/install
    has MainPID "^$process$"
    [ "$(echo /opt/edgeplc/releases/*)" = "$first" ]
}

an_upgrade_that_dies_after_it_starts_is_rolled_back() {
    cp -a /source /broken
    echo 'Daemon._beats = None' >>/broken/edgeplc/agent/daemon.py
    echo '# broken' >>/broken/systemd/edgeplc.service
    fails /broken/systemd/install
    logged 'NoneType.* is not callable'
    [ "$(in_use)" = "$first" ]
    runs_from "$first"
    systemctl cat edgeplc | fails grep '# broken'
    still_publishes
}

an_upgrade_keeps_config_and_state_and_starts_nothing_that_was_stopped() {
    systemctl stop edgeplc-advise
    (umask 077 && /source/systemd/install)
    [ "$(in_use)" != "$first" ]
    runs_from "$(in_use)"
    has ActiveState inactive edgeplc-advise
    still_publishes
    cmp $CONFIG /config-before
    edgeplc export models /var/lib/edgeplc >/models-after
    head -n "$(wc -l </models-before)" /models-after | cmp - /models-before
}

the_uninstall_keeps_config_and_state() {
    /opt/edgeplc/uninstall
    published status offline
    has LoadState not-found
    cmp $CONFIG /config-before
    [ -s /var/lib/edgeplc/edgeplc.sqlite ]
    [ -z "$(find /opt /usr/local /etc/systemd/system/*.wants -name 'edgeplc*' -o -name '60-*')" ]
}

an_install_on_a_running_host_starts_the_site_alone() {
    /source/systemd/install
    systemctl is-enabled edgeplc
    has LoadState not-found edgeplc-advise
    still_publishes
}

a_purge_leaves_nothing() {
    /source/systemd/uninstall --purge
    [ -z "$(find /etc /opt /run/private /usr/local /var/lib -name 'edgeplc*')" ]
}

run_checks \
    both_services_go_on_after_a_reboot \
    an_upgrade_that_cannot_build_touches_nothing \
    an_upgrade_that_dies_after_it_starts_is_rolled_back \
    an_upgrade_keeps_config_and_state_and_starts_nothing_that_was_stopped \
    the_uninstall_keeps_config_and_state \
    an_install_on_a_running_host_starts_the_site_alone \
    a_purge_leaves_nothing
