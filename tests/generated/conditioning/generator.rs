//! Seeded models of type `measure(pair(observed, rest))`, well typed and with valid parameters.
//!
//! `rest` is bounded, so that its means can be compared whatever the tails of the draws.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// In a form, `$r` is a real expression, `$p` a positive one, `$u` one between 0 and 1, `$b` a
/// condition and `$n` a count. `$v` is a continuous variable and `$w` the same one again. `$c` is a
/// constant that is not zero, `$k` a positive one, and `$s` a small size, the same throughout.
const CONTINUOUS: &[&str] = &[
    "normal($r, $p)",
    "normal($r, $k)",
    "normal($c, $k)",
    "uniform(-$k, $k)",
    "uniform(0, $p)",
    "random",
    "laplace($r, $p)",
    "cauchy($r, 0.3)",
    "student_t(4, $r, $p)",
    "gamma(1 + $k, $p)",
    "exponential($p)",
    "beta(1 + $k, 1 + $p)",
    "lognormal($c, 0.5)",
    "half_normal($p)",
    "half_cauchy(0.5)",
    "weibull($p, 1 + $k)",
    "lebesgue(-$k, $k)",
    "do { z <~ lebesgue; factor exp(-abs(z - $c)); return z }",
    "do { z <~ normal($c, 1); let true = z > -$k; return z }",
    "(weight($k, normal($r, 1)) <|> uniform(0, $k))",
    "(weight(0.3, return $c) <|> normal($r, $k))",
    "(if $b: normal($r, 1) else: exponential($k))",
    "do { z <~ normal($r, 1); return $c * z + $c }",
];
const COUNTS: &[&str] =
    &["poisson($p)", "binomial(4, $u)", "categorical([$k, $p, 1])", "negative_binomial($p, 3)"];
const WEIGHTS: &[&str] = &[
    "let true = $b || $v > $c",
    "factor($u)",
    "observe(normal($r, 2), $c)",
    "observe(bernoulli($u), true)",
    "observe(poisson($p), 1)",
    "observe(normal($r, 3), [$c, $c])",
    "_ <~ if $b: factor($k) else: return ()",
];

const REALS: &[&str] = &[
    "$r + $r",
    "$r - $r",
    "$r * $r",
    "$r / $p",
    "$r / $v",
    "$c * $r",
    "$r + $c",
    "$c - $r",
    "$r / $c",
    "$c / $v",
    "$r + $r",
    "$c * $r + $r",
    "-$r",
    "exp($v / 2)",
    "log($p)",
    "log(abs($v))",
    "sqrt(abs($r))",
    "abs($r)",
    "$r ^ 2",
    "$r ^ 3",
    "$p ** $c",
    "$k ** $v",
    "sin($r)",
    "cos($r)",
    "tan($v)",
    "atan($r)",
    "asinh($r)",
    "tanh($v / 4)",
    "sinh($v / 4)",
    "cosh($v / 4)",
    "erf($v / 8)",
    "sigmoid($v)",
    "logit($u)",
    "log1p($p)",
    "asin($u)",
    "acos($u)",
    "natroot($p, 3)",
    "min($r, $r)",
    "max($r, $r)",
    "min($r, $c)",
    "max($c, $r)",
    "if $b: $r else: $r",
    "if $b: $c else: $r",
    "$r + $n",
    "$r * (1 + $n)",
    "$v * $w",
    "$c * $v + $w",
    "$v * ($w + $c)",
    "($v + $c) / ($w + 2.75)",
    "if $v < $c: $w * $c else: $w + $c",
    "$v * signum($v)",
    "(fn a real: $c * a - $r)($r)",
    "[$r, $r][if $b: 0 else: 1]",
    "fst(($r, $r))",
    "sum($c * [$r, $r])",
];
const POSITIVES: &[&str] =
    &["$k", "$k + abs($v)", "0.5 + $u", "sqrt(1 + $v ^ 2)", "exp(sin($v))", "$k + $n"];
const SHARES: &[&str] = &["sigmoid($v / 2)", "1 / (1.25 + abs($v))", "0.3", "if $b: 0.2 else: 0.7"];
const CONDITIONS: &[&str] =
    &["$v < $c", "$v > $r", "$r <= $c", "abs($v) < $k", "$n == 1", "$n < 2 && $v > 0"];
const WHOLES: &[&str] = &[
    "$n + $n",
    "$n - $n",
    "2 * $n + 1",
    "$n * $n",
    "min($n, 2)",
    "floor($r)",
    "floor(2 * $p)",
    "abs($n - 2)",
];

/// A measure of the observed value.
const OBSERVED: &[&str] = &[
    "return $r",
    "return $r",
    "return $r",
    "return $r",
    "return $r",
    "return $r",
    "return $r",
    "return $r",
    "return $p * abs($v)",
    "return ($r, $r)",
    "return ($v + $r, $w - $r)",
    "return ($r, $b)",
    "return $b",
    "return $z",
    "return $z",
    "return $z / 2",
    "return ($z, $r)",
    "normal($r, $p)",
    "return (if $b: left($r) else: right(())). either(real, unit)",
    "return (if $b: left($r) else: right($r)). either(real, real)",
    "(return $r) <|> weight($k, return $r)",
    "if $b: return $r else: laplace($r, 1)",
    "plate i of $s: normal($r + i, $p)",
    "plate i of $s: bernoulli($u)",
    "plate i of $s: do { e <~ normal($v, 1); return max(e, $c) }",
    "plate i of $s: do { e <~ normal(0, $k); return $c * e + $r }",
    "do { es <~ plate _ of $s: normal($r, 1); return array i of $s: exp(es[i] / 2) + i }",
    "do { es <~ plate _ of $s: normal($r, 1); return array i of $s: abs(es[i]) * $c }",
    "do { es <~ plate i of 3: gamma(2 + i, $p); return summate i from 0 to 3: $c * es[i] }",
    "do { es <~ plate _ of 3: normal($r, 1); return (summate i from 0 to 3: es[i]) / 3 + $v }",
    "do { es <~ plate i of 3: normal($r, 1 + i); return reduce(max, -∞, es) }",
    "do { es <~ plate _ of 3: exponential($p); return reduce(min, 1, es) }",
    "do { es <~ plate _ of 3: poisson($p); return summate i from 0 to 3: es[i] }",
    "do { (ys, _) <~ chain s from $r of $s: do { y <~ normal(s / 2, 1); return (y, y) }; return ys }",
    "do { (ys, _) <~ chain s from $r of $s: do { e <~ normal(0, 1); y = $c * e + s / 2; return (y, y) }; return ys }",
    "do { (_, end) <~ chain s from $r of 3: do { y <~ normal(s, 1); return ((), y) }; return end }",
    "normal($r + range($s), $p)",
    "do { es <~ normal(fill($s, $r), 1); return $c * exp(es / 2) + $v }",
    "do { es <~ normal($r + range(3), 1); return mean(es) }",
    "do { es <~ gamma(2 + range(2), $p); return dot([$c, $c], es) }",
    "do { es <~ normal(fill($s, $r), $k); return cumsum(es) }",
    "do { es <~ normal(fill(3, $r), 1); return cumsum(es)[$s] }",
    "do { es <~ normal(fill(3, $r), 1); return sort(es)[$s] }",
    "do { es <~ laplace([$r, 0], 1); return sort(es)[1] }",
    "do { es <~ normal(fill(2, $r), $k); return sort(es) }",
    "do { es <~ normal([$r, 0], 1); return sort(es) }",
    "do { es <~ normal(fill(3, $r), 1); return es[$s:] }",
    "multi_normal([$r, 0], [[2, 0.5], [0.5, 1]])",
    "do { es <~ multi_normal([$r, 0], [[2, 0.5], [0.5, 1]]); return $c * sum(es) }",
    "do { es <~ laplace([$r, 0], 1); return [[0, $k], [1, $c]] @ es }",
    "do { a <~ normal([$r], 1); b <~ laplace(a, $k); return concat(a, b) }",
    "do { (ys, _) <~ chain (s, k) from ($r, 1) for i of $s: do { y <~ normal(s / k, 1); return (y, (y, k + i)) }; return ys }",
];

/// A prior and likelihoods in its variable `m`, of which some are conjugate and some only look it.
const NEAR_CONJUGATE: &[(&[&str], &[&str])] = &[
    (
        &[
            "normal($c, $k)",
            "normal($r, $p)",
            "uniform(-$k, $k)",
            "laplace(0, 1)",
            "half_normal($k)",
        ],
        &[
            "normal(m, $k)",
            "normal($c * m + $c, $k)",
            "normal(m + $v, $p)",
            "normal(m * $v, 1)",
            "normal(m * m, 1)",
            "normal(m, 1 + abs(m))",
            "normal(abs(m), 1)",
            "normal(m - m / $c, $k)",
            "lognormal(m / 2, $k)",
            "normal(if m > 0: m else: 0, 1)",
            "laplace(m, 1)",
            "normal(if $b: m else: -m, 1)",
            "do { e <~ normal(0, $k); return m + $c * e }",
            "do { e <~ normal(m, 1); normal(e + m, $k) }",
            "do { e <~ normal(m, $k); return e < $c }",
            "weight(exp(-m * m / $k), normal(m, 1))",
        ],
    ),
    (
        &[
            "gamma(1 + $k, $k)",
            "gamma(2, $p)",
            "exponential($k)",
            "lognormal(0, 0.5)",
            "uniform(0.5, 3)",
        ],
        &[
            "poisson(m)",
            "poisson($k * m)",
            "poisson(m + $k)",
            "poisson(sqrt(m))",
            "poisson(m * $p)",
            "exponential(1 / m)",
            "exponential(m)",
            "gamma(2, $k / m)",
            "gamma(1 + m, 1)",
            "normal($c, 1 / sqrt(m))",
            "normal(0, sqrt(m))",
            "normal(m, 1 / sqrt(m))",
            "laplace(0, 1 / m)",
            "bernoulli(exp(-m))",
        ],
    ),
    (
        &["beta(1 + $k, 1 + $k)", "beta(2, 1 + $p)", "random", "uniform(0.2, 0.7)"],
        &[
            "bernoulli(m)",
            "bernoulli(1 - m)",
            "bernoulli(m / 2)",
            "bernoulli(m * m)",
            "binomial(3, m)",
            "binomial(1 + $n, m)",
            "categorical([m, 1 - m])",
            "categorical([m, 1])",
            "bernoulli(if $b: m else: 0.5)",
            "do { e <~ random; return e < m }",
            "do { e <~ bernoulli(m); normal(if e: 1 else: -1, $k) }",
        ],
    ),
];
const AROUND_A_LIKELIHOOD: &[&str] = &[
    "@",
    "@",
    "plate _ of $s: @",
    "do { a <~ @; b <~ @; return (a, b) }",
    "do { let true = m > 0.4; @ }",
    "do { let true = m < 0.6; @ }",
    "do { _ <~ @; @ }",
];

struct Generator {
    rng: StdRng,
    text: String,
    continuous: Vec<String>,
    counts: Vec<String>,
    truths: Vec<String>,
    size: usize,
}

pub fn model(seed: u64) -> String {
    let mut rng = StdRng::seed_from_u64(seed);
    let size = rng.random_range(1..=2);
    let (text, continuous, counts, truths) = Default::default();
    Generator { rng, text, continuous, counts, truths, size }.model()
}

impl Generator {
    fn model(mut self) -> String {
        let is_near_conjugate = self.rng.random_bool(0.25);
        let first = self.one_of(CONTINUOUS, 0);
        self.draw_continuous("x0", &first);
        for position in 1..self.rng.random_range(1..=if is_near_conjugate { 2 } else { 4 }) {
            self.statement(position);
        }
        let observed =
            if is_near_conjugate { self.near_conjugate() } else { self.one_of(OBSERVED, 2) };
        let numbers =
            self.continuous.iter().chain(&self.counts).map(|name| format!("atan({name})"));
        let all: Vec<String> = numbers.chain(self.truths.clone()).collect();
        let count = self.rng.random_range(1..=2);
        let rest: Vec<&str> = all.sample(&mut self.rng, count).map(String::as_str).collect();
        format!("{}t <~ {observed}\nreturn (t, ({}))\n", self.text, rest.join(", "))
    }

    fn near_conjugate(&mut self) -> String {
        let (priors, likelihoods) = self.pick(NEAR_CONJUGATE);
        let prior = self.one_of(priors, 0);
        let observed = self.pick(AROUND_A_LIKELIHOOD).replace('@', self.pick(likelihoods));
        let observed = self.fill(&observed, 0);
        self.draw_continuous("m", &prior);
        observed
    }

    fn draw_continuous(&mut self, name: &str, measure: &str) {
        self.text += &format!("{name} <~ {measure}\n");
        self.continuous.push(name.to_owned());
    }

    fn statement(&mut self, position: usize) {
        let name = format!("x{position}");
        let line = match self.rng.random_range(0..10) {
            0..5 => {
                let measure = self.one_of(CONTINUOUS, 1);
                return self.draw_continuous(&name, &measure);
            }
            5 => {
                let measure = self.one_of(COUNTS, 1);
                self.counts.push(name.clone());
                format!("{name} <~ {measure}")
            }
            6 => {
                let measure = self.fill("bernoulli($u)", 1);
                self.truths.push(name.clone());
                format!("{name} <~ {measure}")
            }
            7 => {
                let value = self.fill("$r", 1);
                self.continuous.push(name.clone());
                format!("{name} = {value}")
            }
            _ => self.one_of(WEIGHTS, 1),
        };
        self.text += &(line + "\n");
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.rng).expect("there is a choice").clone()
    }

    fn one_of(&mut self, forms: &[&str], depth: u32) -> String {
        let form = self.pick(forms);
        self.fill(form, depth)
    }

    /// Fills each hole of a form with an expression at most `depth` deep.
    fn fill(&mut self, form: &str, depth: u32) -> String {
        let mut pieces = form.split('$');
        let (mut text, mut variable) =
            (pieces.next().unwrap_or_default().to_owned(), String::new());
        for piece in pieces {
            let (hole, after) = piece.split_at(1);
            let filling = if hole == "w" { variable.clone() } else { self.hole(hole, depth) };
            if hole == "v" {
                variable.clone_from(&filling);
            }
            text += &(filling + after);
        }
        text
    }

    fn hole(&mut self, hole: &str, depth: u32) -> String {
        const SIZES: &[&str] = &["0.5", "0.75", "1", "1.5", "2", "3", "0.3"];
        let is_leaf = depth == 0 || self.rng.random_bool(0.2);
        let variables = match hole {
            "n" => self.counts.clone(),
            "b" => self.truths.clone(),
            _ => self.continuous.clone(),
        };
        let forms = match hole {
            "s" => return self.size.to_string(),
            "k" => return self.pick(SIZES).to_owned(),
            "c" if self.rng.random_bool(0.6) => return self.hole("k", 0),
            "c" => &["-$k"],
            "v" if variables.is_empty() => &["$c"],
            "n" if variables.is_empty() => &["1", "if $v < 0.25: 0 else: 2"][..],
            "b" if !variables.is_empty() && self.rng.random_bool(0.7) => {
                return self.pick(&variables);
            }
            "v" | "n" => return self.pick(&variables),
            "r" if is_leaf => return self.hole("v", 0),
            "r" => REALS,
            "p" => POSITIVES,
            "u" => SHARES,
            "b" => CONDITIONS,
            _ => WHOLES,
        };
        format!("({})", self.one_of(forms, depth.saturating_sub(1)))
    }
}
