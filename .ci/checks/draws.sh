#!/bin/bash
# Draws load in pandas and in ArviZ, and mean there what the summary says.
source .ci/common.sh
python=${PYTHON:-$root/target/draws-venv/bin/python}
if ! "$python" -c 'import arviz, pandas' 2>/dev/null; then
    need python3-venv
    python3 -m venv "$root/target/draws-venv"
    "$python" -m pip install -q 'arviz<1' pandas
fi

sed 's/(mu, tau))/(mu, theta, mu > 0))/' schools.hk >wide.hk
for method in importance smc nuts; do
    run=("$hkc" run wide.hk "${observed[@]}" --method $method)
    "${run[@]}" --draws $method.csv --json >$method.json
    "${run[@]}" --draws $method-stan.csv --draws-format stan >/dev/null
done
"$python" -W ignore - <<'END'
import glob, json

import arviz, pandas

for method in ["importance", "smc", "nuts"]:
    quantities = json.load(open(f"{method}.json"))["quantities"]
    table = pandas.read_csv(f"{method}.csv")
    assert len(quantities) == 10
    for quantity in quantities:
        assert abs(table[quantity["name"]].mean() - quantity["mean"]) < 0.1 * quantity["sd"]
    data = arviz.from_cmdstan(sorted(glob.glob(f"{method}-stan*.csv")))
    theta = data.posterior["theta"]
    assert theta.size == 8 * len(table)
    assert abs(float(theta[:, :, 7].mean()) - table["theta[7]"].mean()) < 1e-9
assert theta.shape == (4, 1000, 8) and {"diverging", "energy"} <= set(data.sample_stats)
END
