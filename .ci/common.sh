# Shared by the scripts in checks/. They start in the repository root, and work in a scratch folder.
set -euo pipefail
root=$PWD
hkc=${HKC:-$root/target/release/hkc}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp examples/schools.hk examples/schools.csv "$scratch"
cd "$scratch"
observed=(--data schools.csv --observe y --seed 1)

# Installs those of these Debian packages that are missing.
need() (
    # Checks run side by side, and apt does not.
    exec 9<"$root/.ci/common.sh" && flock 9
    dpkg -s "$@" >/dev/null 2>&1 && exit
    local sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
)
