//! Writes a model as text, plainly or with rewritings that keep its meaning.

use rand::RngExt;
use rand::rngs::StdRng;

use super::generator::pick;
use super::model::{Family, Latent, Model, ON, Role, Row, Seen, Step, TRIALS};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rewriting {
    SwappedOperands,
    ExtremesAsIf,
    NestedClamps,
    OtherGuards,
    SplitPlate,
    Helpers,
    SumsAsReduce,
}

use Rewriting::{
    ExtremesAsIf, Helpers, NestedClamps, OtherGuards, SplitPlate, SumsAsReduce, SwappedOperands,
};

pub const REWRITINGS: [Rewriting; 7] =
    [SwappedOperands, ExtremesAsIf, NestedClamps, OtherGuards, SplitPlate, Helpers, SumsAsReduce];

const INPUTS: &str = "fn n nat: fn head nat: fn rest nat: fn x array(real):";
/// The rows of the first plate, when one is split by rows.
const HEAD: usize = 5;

fn number(value: f64) -> String {
    if value < 0.0 { format!("({value})") } else { value.abs().to_string() }
}

/// The least and greatest that a row's guards let a count be, or else its open bounds.
fn limits(model: &Model, row: &Row) -> [f64; 2] {
    let [low, high] = row.bounds.unwrap_or_default();
    if model.family.is_count() { [low + 0.5, high - 0.5] } else { [low, high] }
}

/// The data, which is the same for every spelling.
pub fn flags(model: &Model) -> Vec<String> {
    let column = |cell: &dyn Fn(&Row) -> f64| {
        let cells = model.rows.iter().map(|row| (cell(row) + 0.0).to_string());
        format!("[{}]", Vec::from_iter(cells).join(","))
    };
    let rows = model.rows.len();
    let mut flags = vec![
        format!("--set=n={rows}"),
        format!("--set=head={HEAD}"),
        format!("--set=rest={}", rows - HEAD),
        format!("--set=x={}", column(&|row| row.covariate)),
    ];
    match model.seen {
        Seen::Within => flags.extend(["lo", "hi"].iter().enumerate().map(|(side, name)| {
            format!("--set={name}={}", column(&|row| limits(model, row)[side]))
        })),
        _ => flags.push(format!("--observe={}", column(&|row| row.observed))),
    }
    flags
}

/// The model with each rewriting made in most places that it fits.
pub fn text(model: &Model, rewritings: &[Rewriting], rng: &mut StdRng) -> String {
    Writer { model, rewritings, rng, helpers: Vec::new(), names: 0 }.model()
}

struct Writer<'a> {
    model: &'a Model,
    rewritings: &'a [Rewriting],
    rng: &'a mut StdRng,
    helpers: Vec<String>,
    names: usize,
}

impl Writer<'_> {
    fn uses(&mut self, rewriting: Rewriting) -> bool {
        self.rewritings.contains(&rewriting) && self.rng.random_bool(0.8)
    }

    /// The first form, or under the rewriting any other.
    fn form(&mut self, rewriting: Rewriting, forms: &[String]) -> String {
        if self.uses(rewriting) { pick(self.rng, &forms[1..]) } else { forms[0].clone() }
    }

    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    fn infix(&mut self, a: &str, operator: &str, b: &str) -> String {
        let mirrored = operator.replace('<', ">");
        self.form(
            SwappedOperands,
            &[format!("({a} {operator} {b})"), format!("({b} {mirrored} {a})")],
        )
    }

    /// `if a < b: below else: above`.
    fn choice(&mut self, [a, b]: [&str; 2], below: &str, above: &str) -> String {
        match self.uses(SwappedOperands) && self.rng.random_bool(0.5) {
            true => format!("(if {}: {above} else: {below})", self.infix(b, "<=", a)),
            false => format!("(if {}: {below} else: {above})", self.infix(a, "<", b)),
        }
    }

    fn extreme(&mut self, function: &str, a: &str, b: &str) -> String {
        let [a, b] = if self.uses(SwappedOperands) { [b, a] } else { [a, b] };
        match (self.uses(ExtremesAsIf), function) {
            (true, "min") => self.choice([a, b], a, b),
            (true, _) => self.choice([a, b], b, a),
            (false, _) => format!("{function}({a}, {b})"),
        }
    }

    /// A clamp at one end, perhaps around a looser one.
    fn clamp(&mut self, function: &str, value: &str, limit: f64) -> String {
        let looser = number(limit + if function == "min" { 1.0 } else { -1.0 });
        let value = match self.uses(NestedClamps) && self.rng.random_bool(0.5) {
            true => self.extreme(function, value, &looser),
            false => value.into(),
        };
        self.extreme(function, &value, &number(limit))
    }

    fn between(&mut self, v: &str, low: f64, high: f64) -> String {
        if self.uses(ExtremesAsIf) && self.rng.random_bool(0.5) {
            let [low, high] = [low, high].map(number);
            let upper = self.choice([&high, v], &high, v);
            return self.choice([v, &low], &low, &upper);
        }
        let mut ends = [("max", low), ("min", high)];
        if self.uses(NestedClamps) {
            ends.reverse();
        }
        ends.iter().fold(v.into(), |v: String, &(function, limit)| self.clamp(function, &v, limit))
    }

    fn level(&mut self, v: &str, cuts: &[f64]) -> String {
        let (cuts, count) = (Vec::from_iter(cuts.iter().copied().map(number)), cuts.len());
        if !self.uses(SumsAsReduce) {
            return cuts.iter().enumerate().rev().fold(count.to_string(), |above, (level, cut)| {
                self.choice([v, cut], &level.to_string(), &above)
            });
        }
        let each = Vec::from_iter(cuts.iter().map(|cut| self.choice([v, cut], "0", "1")));
        let term = self.choice([v, &format!("[{}][k]", cuts.join(", "))], "0", "1");
        let forms = [
            each.join(" + "),
            format!("summate k from 0 to {count}: {term}"),
            format!("reduce(fn a nat: fn b nat: a + b, 0, array k of {count}: {term})"),
        ];
        pick(self.rng, &forms)
    }

    fn step(&mut self, step: &Step, v: &str) -> String {
        match *step {
            Step::Shift(by) => self.infix(v, "+", &number(by)),
            Step::Scale(by) => self.infix(v, "*", &number(by)),
            Step::Exp => format!("exp({v})"),
            Step::Sigmoid => format!("sigmoid({v})"),
            Step::Bend => self.infix(v, "+", &format!("tanh({v})")),
            Step::AtMost(limit) => self.clamp("min", v, limit),
            Step::AtLeast(limit) => self.clamp("max", v, limit),
            Step::Between(low, high) => self.between(v, low, high),
            Step::Floor => format!("floor({v})"),
            Step::Ceil => format!("ceil({v})"),
            Step::Round => format!("round({v})"),
            Step::Divide(by) => format!("div({v}, {by})"),
            Step::Level(ref cuts) => self.level(v, cuts),
        }
    }

    fn guards(&mut self, v: &str, [low, high]: &[String; 2], is_count: bool) -> String {
        let (holds, fails) = if is_count { ("<=", "<") } else { ("<", "<=") };
        let (above, below) = (self.infix(low, holds, v), self.infix(v, holds, high));
        let (under, over) = (self.infix(v, fails, low), self.infix(high, fails, v));
        let (both, either) = (self.infix(&above, "&&", &below), self.infix(&under, "||", &over));
        let forms = [
            format!("let true = {both}"),
            format!("let true = {above}; let true = {below}"),
            format!("let false = {over}; let false = {under}"),
            format!("let true = not({either})"),
            format!("let true = (if {above}: {below} else: false)"),
            format!("_ <~ (if {both}: return () else: reject)"),
            format!("_ <~ factor(if {both}: 1 else: 0)"),
        ];
        self.form(OtherGuards, &forms)
    }

    fn draw(&mut self) -> String {
        let Model { family, has_covariate, .. } = *self.model;
        let (parameter, ty) = match family.role() {
            Role::Location if has_covariate => (self.infix("u", "+", "x[i]"), "real"),
            Role::Location => ("u".into(), "real"),
            _ if has_covariate => (self.infix("u", "*", "exp(x[i])"), "prob"),
            _ => ("u".into(), "prob"),
        };
        let name = format!("{family:?}").to_lowercase();
        let of = |parameter: &str| match family {
            Family::Gamma => format!("gamma(2, {parameter})"),
            Family::Binomial => format!("binomial({TRIALS}, {parameter})"),
            _ if family.role() == Role::Location => format!("{name}({parameter}, 1)"),
            _ => format!("{name}({parameter})"),
        };
        if !self.uses(Helpers) {
            return of(&parameter);
        }
        let helper = self.name("law");
        self.helpers.push(format!("def {helper}(p {ty}): do {{ v <~ {}; return v }}", of("p")));
        format!("{helper}({parameter})")
    }

    /// The measures of a row's draws, by their names, and the latent value.
    fn latent(&mut self) -> (Vec<(&'static str, String)>, String) {
        let (draw, is_count) = (self.draw(), self.model.family.is_count());
        let ty = match self.model.family.role() {
            _ if is_count => "nat",
            Role::Location => "real",
            _ => "prob",
        };
        let (function, count) = match self.model.latent {
            Latent::Draw => return (vec![("d", draw)], "d".into()),
            Latent::Switched => {
                let product = self.infix("(if on: 1 else: 0)", "*", "d");
                let value = self.form(ExtremesAsIf, &[product, "(if on: d else: 0)".into()]);
                return (vec![("on", format!("bernoulli({ON})")), ("d", draw)], value);
            }
            Latent::Total(count) => ("sum", count),
            Latent::Greatest(count) => ("maximum", count),
            Latent::Least(count) => ("minimum", count),
        };
        let (combined, start) = match &function[..3] {
            "sum" => (self.infix("a", "+", "b"), "0"),
            "max" => (self.extreme("max", "a", "b"), if ty == "real" { "-∞" } else { "0" }),
            _ => (self.extreme("min", "a", "b"), if is_count { "d[0]" } else { "∞" }),
        };
        let mut forms = vec![
            format!("{function}(d)"),
            format!("reduce(fn a {ty}: fn b {ty}: {combined}, {start}, d)"),
        ];
        if function == "sum" {
            forms.push(format!("summate k from 0 to {count}: d[k]"));
        }
        (vec![("d", format!("plate _ of {count}: {draw}"))], self.form(SumsAsReduce, &forms))
    }

    /// The statements of a row after its draws, to its result.
    fn tail(&mut self, latent: String) -> Vec<String> {
        let model = self.model;
        let (mut lines, mut value) = (vec![format!("z = {latent}")], "z".to_owned());
        let mut is_whole = model.family.is_count();
        if model.rows[0].bounds.is_some() {
            let bounds = match model.seen {
                Seen::Within => ["lo[i]", "hi[i]"].map(String::from),
                _ => limits(model, &model.rows[0]).map(number),
            };
            lines.push(self.guards("z", &bounds, is_whole));
        }
        for step in &model.steps {
            let next = self.name("v");
            if self.uses(Helpers) {
                let (body, ty) = (self.step(step, "v"), if is_whole { "int" } else { "real" });
                self.helpers.push(format!("def to_{next}(v {ty}): {body}"));
                lines.push(format!("{next} = to_{next}({value})"));
            } else {
                lines.push(format!("{next} = {}", self.step(step, &value)));
            }
            (value, is_whole) = (next, is_whole || step.makes_whole());
        }
        lines.push(match model.seen {
            Seen::Exactly => format!("return {value}"),
            Seen::WithNoise => format!("normal({value}, 1)"),
            Seen::Within => "return 0".into(),
        });
        lines
    }

    /// The statements that bind `ys`.
    fn plates(&mut self) -> Vec<String> {
        let (draws, latent) = self.latent();
        let tail = self.tail(latent).join("; ");
        let each = |form: &dyn Fn(&str, &str) -> String| {
            Vec::from_iter(draws.iter().map(|(name, measure)| form(name, measure)))
        };
        let row = format!("{}; {tail}", each(&|name, it| format!("{name} <~ ({it})")).join("; "));
        if !self.uses(SplitPlate) {
            return vec![format!("ys <~ plate i of n: do {{ {row} }}")];
        }
        if self.rng.random_bool(0.3) {
            return vec![
                format!("firsts <~ plate i of head: do {{ {row} }}"),
                format!("others <~ plate j of rest: do {{ i = head + j; {row} }}"),
                "ys = concat(firsts, others)".into(),
            ];
        }
        let mut lines = each(&|name, measure| format!("{name}s <~ plate i of n: {measure}"));
        let reads = each(&|name, _| format!("{name} = {name}s[i]")).join("; ");
        lines.push(format!("ys <~ plate i of n: do {{ {reads}; {tail} }}"));
        lines
    }

    fn model(mut self) -> String {
        let model = self.model;
        let prior = match model.family.role() {
            Role::Location => "normal(0, 1)",
            Role::Scale => "gamma(4, 0.5)",
            Role::Chance => "beta(2, 2)",
        };
        let mut lines = self.plates();
        if let Some(bounds) = model.bounds {
            let place = if self.uses(OtherGuards) { lines.len() } else { 0 };
            let guards = self.guards("u", &bounds.map(number), false);
            lines.insert(place, guards.replace("; ", "\n  "));
        }
        let column = if model.family.is_count() { "array(nat)" } else { "array(real)" };
        let (bounds, result) = match model.seen {
            Seen::Within => (format!(" fn lo {column}: fn hi {column}:"), "u"),
            _ => (String::new(), "(ys, u)"),
        };
        let body = format!("u <~ {prior}\n  {}\n  return {result}", lines.join("\n  "));
        self.helpers.push(format!("{INPUTS}{bounds}\n  {body}"));
        self.helpers.join("\n")
    }
}
