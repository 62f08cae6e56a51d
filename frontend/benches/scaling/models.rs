//! Models of any length.

/// A name, and the text of the model of a length.
pub type Model = (&'static str, fn(usize) -> String);

/// Copies of a text, with `#` as the number of the copy and `@` as that of the one before.
fn repeated(text: &str, count: usize) -> String {
    let copy = |i: usize| text.replace('#', &i.to_string()).replace('@', &(i - 1).to_string());
    (1..=count).map(copy).collect()
}

/// Steps from `x0`, after which an expression of the last value, `x`, is observed.
fn chain(start: &str, step: &str, observed: &str, length: usize) -> String {
    let steps = repeated(&format!("{step}\n"), length);
    format!("{start}\n{steps}x = x{length}\nreturn ({observed}, x0)")
}

const START: &str = "x0 <~ normal(0, 1)";
const PIECEWISE: &str = "x# = if x@ > #: x@ - 1 else: x@ / 1.001";
const SWITCHED: &str = "c <~ bernoulli(0.5)\nx# = if c: x@ + 1 else: x@ / 1.001";

fn plain(step: &str, length: usize) -> String {
    chain(START, step, "x", length)
}

pub const CHAINS: &[Model] = &[
    ("sum of draws", |n| plain("e <~ normal(0, 1)\nx# = x@ + e", n)),
    ("sum with a wide first term", |n| plain("e <~ laplace(0, 0.01)\nx# = x@ + e", n)),
    ("product of draws", |n| plain("e <~ uniform(0.9, 1.1)\nx# = x@ * e", n)),
    ("random walk", |n| plain("x# <~ normal(x@, 1)", n)),
    ("walk observed at each step", |n| {
        let step = "e <~ normal(0, 1)\nx# <~ normal(x@, 1)\n_ <~ observe(return x# + e, 1)";
        chain(START, step, "true", n)
    }),
    ("arithmetic", |n| plain("x# = 1.0001 * x@ + 1", n)),
    ("clamped arithmetic", |n| chain(START, "x# = 1.0001 * x@ + 1", "max(0, min(x, 5))", n)),
    ("repeated operand", |n| plain("x# = x@ + x@ / 1000", n)),
    ("exp and log", |n| plain("x# = log(exp(x@) + 1)", n)),
    ("absolute values", |n| plain("x# = abs(x@) - 1", n)),
    ("arithmetic on a count", |n| chain("x0 <~ poisson(3)", "x# = x@ + #", "x", n)),
    ("sum of counts", |n| chain("x0 <~ poisson(30)", "k <~ poisson(1)\nx# = x@ + k", "x", n)),
    ("rounded arithmetic", |n| chain(START, "x# = x@ + 0.5", "min(floor(x), 0.5)", n)),
    ("branches on coins", |n| plain(SWITCHED, n)),
    ("branches on the value", |n| plain(PIECEWISE, n)),
    ("branches that draw", |n| plain("x# <~ if x@ > 0: normal(x@, 1) else: normal(0, 2)", n)),
    ("clamped walk", |n| plain("e <~ normal(0, 1)\nx# = max(x@ + e, 0)", n)),
];

/// Chains that have no disintegration, or none of a size in proportion.
pub const HARD: &[Model] = &[
    ("running maximum", |n| plain("e <~ normal(0, 1)\nx# = max(x@, e)", n)),
    ("clamps", |n| plain("x# = min(1.001 * x@ + 1, #)", n)),
    ("branches that restart", |n| plain("c <~ bernoulli(0.5)\nx# = if c: x@ + 1 else: #", n)),
    ("no inverse", |n| plain("x# = lgamma(x@)", n)),
    ("unsolvable steps", |n| plain("x# = x@ + sin(x@)", n)),
    ("unsolvable after a sum", |n| chain(START, "e <~ normal(0, 1)\nx# = x@ + e", "x + sin(x)", n)),
    ("unsolvable after branches", |n| chain(START, PIECEWISE, "x + sin(x)", n)),
    ("unsolvable before branches", |n| {
        chain("u <~ normal(0, 1)\nx0 = u + sin(u)", PIECEWISE, "x", n)
    }),
    ("unsolvable around branches", |n| chain(START, SWITCHED, "x + sin(x0)", n)),
    ("unsolvable steps in branches", |n| plain("x# = if x@ > #: x@ + sin(x@) else: x@ / 2", n)),
    ("branches observed twice", |n| chain(START, PIECEWISE, "(x, x0)", n)),
];

fn nest(draws: &str, arm: &str, last: &str, depth: usize) -> String {
    format!("{START}\n{draws}\ny <~ {}{last}\nreturn (y, x0)", repeated(arm, depth))
}

pub const NESTS: &[Model] = &[
    ("arms that draw", |n| {
        nest("k <~ poisson(9)", "if k == #: normal(x0, #) else: ", "normal(0, 1)", n)
    }),
    ("pieces of a function", |n| nest("", "if x0 < #: return # * x0 else: ", "return x0", n)),
    ("shifts of one draw", |n| {
        nest("k <~ poisson(9)", "if k == #: return x0 + # else: ", "return x0", n)
    }),
    ("a draw for each arm", |n| {
        let draws = repeated("x# <~ normal(#, 1)\n", n);
        nest(&draws, "if x0 < #: return x# else: ", "return x0", n)
    }),
    ("point masses and a density", |n| nest("", "if x0 < #: return #.5 else: ", "return x0", n)),
    ("counts", |n| nest("k <~ poisson(9)", "if k == #: poisson(#) else: ", "poisson(1)", n)),
    ("unsolvable in the last arm", |n| {
        nest("", "if x0 < #: return # * x0 else: ", "return x0 + sin(x0)", n)
    }),
];

/// Models that are long in other ways.
pub const WIDE: &[Model] = &[
    ("long lines", |n| {
        let step = "x# <~ normal(0.5 * x@ + 0.25 * sin(x@ + #) - cos(x@ / #) / 8, \
                    1 + exp(0.125 * tanh(x@)))";
        plain(step, n)
    }),
    ("one long sum", |n| format!("{START}\nreturn (x0{}, x0)", repeated(" + #.5", n))),
    ("one long array", |n| {
        let (data, last) = (repeated("#.5, ", n), "plate i of size(d): normal(x0, abs(d[i]))");
        format!("{START}\nd = [{data}0]\ny <~ {last}\nreturn (y, x0)")
    }),
    ("an array of draws", |n| {
        let draws = repeated("x# <~ normal(x0, 1)\n", n);
        format!("{START}\n{draws}return ([{}x0], x0)", repeated("x#, ", n))
    }),
    ("scores of one draw", |n| {
        format!("{START}\n{}return (true, x0)", repeated("_ <~ observe(normal(x0, 1), #)\n", n))
    }),
    ("guards", |n| plain("x# <~ normal(x@, 1)\nlet true = x# < #", n / 2)),
    ("conjugate pairs", |n| {
        plain("p <~ beta(1, #)\nc <~ bernoulli(p)\nx# = x@ + (if c: 1 else: 0)", n / 3)
    }),
    ("functions", |n| plain("def f#(v real): v + #\nx# = f#(x@)", n / 2)),
    ("recursive functions", |n| {
        plain(
            "def rec f#(v real) real: if v < 1: v else: f#(v / 2)\nx# <~ normal(f#(x@), 1)",
            n / 2,
        )
    }),
    ("plates", |n| {
        plain("v <~ plate _ of 300: normal(x@, 1)\nx# <~ normal(v[0] * v[1], 1)", n / 2)
    }),
    ("expectations", |n| plain("m = expect u <~ normal(x@, 1): sin(u)\nx# <~ normal(m, 1)", n / 2)),
];
