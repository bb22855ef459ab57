# shellcheck shell=sh
# The host's side: Debian roots that are kept between runs, and containers that are thrown away.
ROOTS=${EDGEPLC_ROOTS:-/var/tmp/edgeplc-roots}
RELEASED=3c87b8a

say() { echo "$*" >&2; }
quietly() { "$@" >"$work/log" 2>&1 </dev/null || { tail -n 40 "$work/log" >&2 && exit 1; }; }

# Sets $work, a folder with a copy of the source that is removed at the end.
start_work() {
    scripts/setup system
    mkdir -p "$ROOTS"
    work=$(mktemp -d "$ROOTS/run-XXXXXX")
    trap 'umount "$work"/layer-*/root 2>/dev/null || true; rm -rf --one-file-system "$work"' EXIT
    trap 'exit 1' HUP INT TERM
    mkdir "$work/source" "$work/exchange"
    git ls-files -z --cached --others --exclude-standard |
        tar --null --files-from=- --ignore-failed-read -c | tar -C "$work/source" -x
}

# Runs a command in $root, with the source and the packages in view.
# Without unified cgroups and bpf, the container's systemd would ignore a unit's device policy.
contained() {
    SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 systemd-nspawn --quiet --directory "$root" --register=no \
        --keep-unit --console=pipe --link-journal=no --system-call-filter=bpf \
        --bind-ro="$work/source:/source" --bind="$work/exchange:/exchange" \
        --setenv=DEBIAN_FRONTEND=noninteractive "$@"
}

# The container reaches the package registries in the way that this host does.
with_network() {
    cp "${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}" "$root/host-ca.crt"
    {
        echo 'Acquire::https::CaInfo "/host-ca.crt";'
        apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date
    } >"$root/etc/apt/apt.conf.d/host"
    index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
    quietly contained --resolv-conf=replace-host --setenv=PIP_CERT=/host-ca.crt \
        ${index:+"--setenv=PIP_INDEX_URL=$index"} \
        ${http_proxy:+"--setenv=http_proxy=$http_proxy"} \
        ${https_proxy:+"--setenv=https_proxy=$https_proxy"} "$@"
}

# prepare STEP [ARGUMENT...]: runs a step of prepare.sh, with the network and no systemd.
prepare() { with_network /bin/sh /source/tests/system/prepare.sh "$@"; }

# kept NAME COMMAND...: sets $root, which the command fills if no earlier run has.
kept() {
    name=$1
    shift
    if [ ! -d "$ROOTS/$name" ]; then
        say "Making $ROOTS/$name"
        root=$ROOTS/$name.new
        rm -rf --one-file-system "$root"
        "$@"
        mv "$root" "$ROOTS/$name"
    fi
    root=$ROOTS/$name
}

bootstrap() {
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    quietly debootstrap --variant=minbase "$@" "$suite" "$root" ${mirror:+"$mirror"}
}

copy_fresh_root() { cp -a "$ROOTS/$suite-amd64" "$root"; }

install_released() {
    copy_fresh_root
    mkdir "$root/released"
    git archive $RELEASED | tar -C "$root/released" -x
    with_network /released/systemd/install --site --controller
}

fresh_root() { kept "$suite-amd64" bootstrap --include=systemd,dbus,mosquitto,mosquitto-clients; }
released_root() { fresh_root && kept "$suite-released" install_released; }

# Unless the host already runs arm64 programs, the rule lasts as long as this mount namespace.
arm_root() {
    rules=/proc/sys/fs/binfmt_misc
    [ -e $rules/register ] || mount -t binfmt_misc none $rules
    [ -e $rules/qemu-aarch64 ] || cat /usr/lib/binfmt.d/qemu-aarch64.conf >$rules/register
    kept "$suite-arm64" bootstrap --arch=arm64
}

# From here on, $root is a copy whose changes are not kept.
throwaway() {
    layer=$(mktemp -d "$work/layer-XXXX")
    mkdir "$layer/upper" "$layer/work" "$layer/root"
    mount -t overlay none -o "lowerdir=$root,upperdir=$layer/upper,workdir=$layer/work" "$layer/root"
    root=$layer/root
}

# Boots with only loopback, runs one file of checks, and powers off.
boot() {
    cat >"$root/etc/systemd/system/checks.service" <<END_OF_UNIT
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
Environment=DEBIAN_FRONTEND=noninteractive
ExecStart=/bin/sh /source/tests/system/checks/$1
ExecStartPost=/bin/touch /passed
TimeoutStartSec=1200
StandardOutput=append:/checks.log
END_OF_UNIT
    rm -f "$root/passed" "$root/checks.log"
    quietly contained --private-network --boot -- --unit=checks.service
    cat "$root/checks.log"
    [ -e "$root/passed" ]
}
