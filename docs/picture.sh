#!/usr/bin/env bash
# Draws the pictures of the README and the tutorial again. Run it from the top of the repository.
set -euo pipefail

# Runs hkc, and prints its report's first two marginals beside the pair plot of the same two.
picture() {
    local page
    page=$(hkc run "$@" --seed 1 --report /dev/fd/3 3>&1 >/dev/null)
    echo '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 316" width="640" height="316">'
    sed -n '/^<style>/,/^<\/style>/p' <<<"$page" | grep -v '^svg '
    echo '<rect width="640" height="316" rx="6" style="fill: var(--paper)"/>'
    plot Marginals 1 '10 24'
    plot Marginals 2 '10 178'
    plot Pairs 1 '330 36'
    echo '</svg>'
}

# The plot of this number in a section of the page, moved to a place.
plot() {
    local caption='<text x="14" y="-4" style="fill: var(--ink); font-size: 13px; text-anchor: start">'
    echo "<g transform=\"translate($3)\" font-family=\"sans-serif\">"
    sed -n "/<h2>$1</,\$p" <<<"$page" | grep '^<figure>' |
        sed -nE "$2s|.*<figcaption>(.*)</figcaption><svg[^>]*>(.*)</svg>.*|$caption\1</text>\2|p"
    echo '</g>'
}

picture examples/sensor.hk --data examples/sensor.csv --observe reading >docs/sensor.svg
picture examples/regression.hk --data examples/heating.csv --observe 'Gas (kWh)' >docs/heating.svg
