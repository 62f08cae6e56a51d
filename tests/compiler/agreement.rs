//! Random programs of loops, branches and arrays, which are functions of three numbers.
//!
//! When those numbers are draws, the program runs across lanes, under masks and in shared buffers.
//! When they are inputs, it is plain scalar code. The two must agree on every value and weight.
//! `HKC_PROGRAMS` sets how many are tried.

use hkc::{Data, Draw, Model, Value};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Real,
    Nat,
    Reals,
    Rows,
}

use Type::{Nat, Real, Reals, Rows};

/// Arrays are never empty, and are indexed within their size, so the programs never fail.
struct Generator {
    random: SmallRng,
    scope: Vec<(String, Type)>,
    names: usize,
}

impl Generator {
    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    /// Makes some text with a new variable in scope, and gives the variable too.
    fn with(&mut self, ty: Type, make: impl FnOnce(&mut Self) -> String) -> (String, String) {
        let name = self.name();
        self.scope.push((name.clone(), ty));
        let text = make(self);
        self.scope.pop();
        (name, text)
    }

    fn variable(&mut self, ty: Type) -> String {
        let fits: Vec<_> = self.scope.iter().filter(|(_, found)| *found == ty).collect();
        fits.choose(&mut self.random).expect("there is a variable of each type").0.clone()
    }

    fn condition(&mut self, depth: u32) -> String {
        match self.random.random_range(0..3) {
            0 => format!("{} < {}", self.value(Nat, depth), self.value(Nat, depth)),
            // The odd constant keeps the two sides from being equal, where rounding would decide.
            _ => format!("{} < {} + 0.1234567", self.value(Real, depth), self.value(Real, depth)),
        }
    }

    fn element(&mut self, array: Type, depth: u32) -> String {
        let (name, array, index) = (self.name(), self.value(array, depth), self.value(Nat, depth));
        format!("do {{ {name} = {array}; {name}[min({index}, int2nat(size({name}) - 1))] }}")
    }

    fn count(&mut self, depth: u32) -> String {
        if self.random.random() {
            "size(xs)".into()
        } else {
            format!("1 + {}", self.value(Nat, depth))
        }
    }

    fn value(&mut self, ty: Type, depth: u32) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.variable(ty) };
        let inner = if ty == Rows { Reals } else { Real };
        let text = match (ty, self.random.random_range(0..12)) {
            (_, 9..) => self.of_whole_arrays(ty, depth),
            (_, 0) => self.variable(ty),
            (_, 1 | 2) => {
                format!(
                    "if {}: {} else: {}",
                    self.condition(depth),
                    self.value(ty, depth),
                    self.value(ty, depth)
                )
            }
            (Real, 3) => format!("{} * 0.5 - {}", self.value(Real, depth), self.value(Real, depth)),
            (Real, 4) => format!("sin({}) * {}", self.value(Real, depth), self.value(Real, depth)),
            (Real, 5) => format!(
                "log(exp({}) + 0.3 * sigmoid({}))",
                self.value(Real, depth),
                self.value(Real, depth)
            ),
            (Real, 6) => {
                let count = self.count(depth);
                let (index, term) = self.with(Nat, |this| this.value(Real, depth));
                format!("(summate {index} from 0 to {count}: {term}) / 4")
            }
            (Real, _) => self.element(Reals, depth),
            (Nat, 3 | 4) => {
                format!("min(3, {} + {})", self.value(Nat, depth), self.value(Nat, depth))
            }
            (Nat, 5) => format!("min(3, size({}))", self.value(Reals, depth)),
            (Nat, _) => self.random.random_range(0..3).to_string(),
            (Reals, 3) => self.element(Rows, depth),
            (_, 4 | 5) => format!("[{}, {}]", self.value(inner, depth), self.value(inner, depth)),
            _ => {
                let count = self.count(depth);
                let (index, element) = self.with(Nat, |this| this.value(inner, depth));
                format!("array {index} of {count}: {element}")
            }
        };
        format!("({text})")
    }

    /// A form on whole arrays, in which `V` is an array, `R` an array of arrays, `X` a real and `N` a nat.
    fn of_whole_arrays(&mut self, ty: Type, depth: u32) -> String {
        let forms: &[&str] = match ty {
            Real => &[
                "sum(V) / 4",
                "mean(R)",
                "maximum(V) - minimum(sin(V))",
                "log_sum_exp(V)",
                "variance(concat(V, [X])) - 1",
                "dot(V, cos(V))",
                "log_det(sin([V]) @ transpose(sin([V])) + 1) / 2",
                "fold(fn s real, e real: sin(s) + e, X, V)",
            ],
            Nat => &["min(3, sum(range(N + 1)))", "maximum([N, 1])"],
            Reals => &[
                "X * sin(V) - V / 2",
                "sort(V)",
                "cumsum(V) / 4",
                "softmax(V) - 0.5",
                "concat(V, fill(N, X))",
                "V[min(N, size(V) - 1):]",
                "V[min([N, 0], size(V) - 1)]",
                "R[:, 0]",
                "solve(diagonal(2 + sin(V)) + 0.1 * cos(X), V)",
                "[V, sin(V)] @ V / 4",
            ],
            Rows => &[
                "R * X + sin(R)",
                "fill(2, V) - [X, 1]",
                "R[:1, :1]",
                "cholesky(transpose(sin([V])) @ sin([V]) + identity(size(V)))",
            ],
        };
        let mut text = forms.choose(&mut self.random).expect("there are forms").to_string();
        let mut definitions = String::new();
        for (letter, ty) in [('V', Reals), ('R', Rows), ('X', Real), ('N', Nat)] {
            if text.contains(letter) {
                let name = self.name();
                definitions += &format!("{name} = {}; ", self.value(ty, depth));
                text = text.replace(letter, &name);
            }
        }
        format!("do {{ {definitions}{text} }}")
    }

    /// A measure that draws nothing.
    fn measure(&mut self, ty: Type, depth: u32) -> String {
        let Some(less) = depth.checked_sub(1) else {
            return format!("return {}", self.value(ty, 2));
        };
        let text = match self.random.random_range(0..10) {
            0 => format!(
                "if {}: {} else: {}",
                self.condition(1),
                self.measure(ty, less),
                self.measure(ty, less)
            ),
            1 => {
                let [first, second] = [(); 2].map(|()| self.value(Real, 1));
                format!(
                    "do {{ let true = {first} < {second} + 1.234567; {} }}",
                    self.measure(ty, less)
                )
            }
            2 | 3 => format!("do {{ {}; {} }}", self.weight(), self.measure(ty, less)),
            4 | 5 => {
                let count = self.count(1);
                let (index, weight) = self.with(Nat, Self::weight);
                format!("do {{ plate {index} of {count}: {weight}; {} }}", self.measure(ty, less))
            }
            6 if matches!(ty, Reals | Rows) => {
                let (count, inner) = (self.count(1), if ty == Rows { Reals } else { Real });
                let (index, body) = self.with(Nat, |this| this.measure(inner, less));
                format!("plate {index} of {count}: {body}")
            }
            6 | 7 => {
                let (start, count, [next, run]) =
                    (self.value(ty, 1), self.count(1), [(); 2].map(|()| self.name()));
                let (state, step) = self.with(ty, |this| this.measure(ty, less));
                let chain = format!(
                    "chain {state} from {start} of {count}: do {{ {next} <~ {step}; return ({state}, {next}) }}"
                );
                let part = if self.random.random() {
                    "snd(RUN)"
                } else {
                    "fst(RUN)[int2nat(size(fst(RUN)) - 1)]"
                };
                format!("do {{ {run} <~ {chain}; return {} }}", part.replace("RUN", &run))
            }
            _ => {
                let first = *[Real, Real, Nat, Reals, Rows].choose(&mut self.random).unwrap();
                let bound = self.measure(first, less);
                let (name, rest) = self.with(first, |this| this.measure(ty, less));
                format!("do {{ {name} <~ {bound}; {rest} }}")
            }
        };
        format!("({text})")
    }

    fn weight(&mut self) -> String {
        let [x, y, z] = [(); 3].map(|()| self.value(Real, 1));
        match self.random.random_range(0..6) {
            5 => format!("observe(normal({x}, exp(sin({y}))), {})", self.value(Reals, 1)),
            0 => format!("observe(bernoulli(sigmoid({x})), {})", self.condition(0)),
            1 => format!("observe(poisson(exp(sin({x}))), {})", self.value(Nat, 1)),
            2 => format!("factor(exp({x}) + exp({y}))"),
            _ => format!("observe(normal({x}, exp(sin({y}))), {z})"),
        }
    }
}

/// The body of a model of `a`, `b`, `k` and `xs`, which gives a real and a nested array.
fn program(seed: u64) -> String {
    let scope = [("a", Real), ("b", Real), ("k", Nat), ("xs", Reals), ("rows", Rows)];
    let scope = scope.into_iter().map(|(name, ty)| (name.into(), ty)).collect();
    let mut generator = Generator { random: SmallRng::seed_from_u64(seed), scope, names: 0 };
    let (first, second) = (generator.measure(Real, 3), generator.measure(Rows, 3));
    format!("rows = [xs, [b]]; x <~ {first}; y <~ {second}; return ((a, b, k), x, y)")
}

fn programs() -> impl Iterator<Item = String> {
    let count = std::env::var("HKC_PROGRAMS").map_or(25, |count| count.parse().unwrap());
    (0..count).map(program)
}

fn data() -> Data {
    Data::new().set("xs", [0.3, -1.1, 0.7, 1.9, -0.4, 0.0, 0.9])
}

fn compiled(text: &str) -> Model {
    Model::new(text).unwrap_or_else(|error| panic!("{error}")).without_simplifying()
}

fn is_near(a: f64, b: f64) -> bool {
    a == b || (a - b).abs() <= 1e-8 * (1.0 + a.abs())
}

fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Real(a), Value::Real(b)) => is_near(*a, *b),
        (Value::Pair(a, c), Value::Pair(b, d)) => is_same(a, b) && is_same(c, d),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b))
        }
        _ => a == b,
    }
}

#[test]
fn lanes_agree_with_scalar_code() {
    let mut compared = 0;
    for body in programs() {
        let draws = "a <~ normal(0, 1); b <~ normal(0, 1); k <~ binomial(3, 0.5)";
        let vector = compiled(&format!("fn xs array(real): do {{ {draws}; {body} }}"));
        let scalar = compiled(&format!(
            "fn xs array(real): fn a real: fn b real: fn k nat: do {{ {body} }}"
        ));
        let draws = vector.sampler(&data()).and_then(|sampler| sampler.seed(1).draws(20));
        for Draw { value, log_weight, .. } in
            draws.unwrap_or_else(|error| panic!("{error}\n{body}"))
        {
            let Some(value @ Value::Pair(drawn, _)) = &value else { continue };
            let inputs = ["a", "b", "k"].into_iter().zip(drawn.parts());
            let inputs = inputs.fold(data(), |data, (name, number)| data.set(name, number.clone()));
            let expected = scalar.sampler(&inputs).unwrap().draw().unwrap();
            assert!(
                is_near(log_weight, expected.log_weight),
                "{log_weight}, not {expected:?}, in\n{body}"
            );
            assert!(
                is_same(value, expected.value.as_ref().unwrap()),
                "{value}, not {expected:?}, in\n{body}"
            );
            compared += 1;
        }
    }
    assert!(compared > 100, "only {compared} samples were not rejected");
}

#[test]
fn log_densities_agree_with_scalar_code_and_with_their_gradients() {
    let mut compared = 0;
    for body in programs() {
        let body = format!(
            "k = 2; v <~ do {{ {body} }}; factor exp(sin(fst(snd(v)) + snd(snd(v))[0][0])); return ()"
        );
        let unknown =
            compiled(&format!("fn xs array(real): do {{ a <~ lebesgue; b <~ lebesgue; {body} }}"));
        let scalar = compiled(&format!("fn xs array(real): fn a real: fn b real: do {{ {body} }}"));
        let mut sampler = unknown.sampler(&data()).unwrap();
        let mut gradient = [0.0; 2];
        let weight = |[a, b]: [f64; 2]| {
            scalar.sampler(&data().set("a", a).set("b", b)).unwrap().draw().unwrap().log_weight
        };
        // A guard can turn into a bound, and then a coordinate is no longer the number itself.
        for at in [[0.37, -0.59], [-0.83, 0.21]].into_iter().filter(|_| !body.contains("let true"))
        {
            let density = sampler
                .log_density(&at, &mut gradient)
                .unwrap_or_else(|error| panic!("{error}\n{body}"));
            assert!(is_near(density, weight(at)), "{density}, not {}, in\n{body}", weight(at));
            for (k, found) in gradient.into_iter().enumerate() {
                let [above, below] = [1e-7, -1e-7]
                    .map(|step| weight([0, 1].map(|j| at[j] + step * f64::from(j == k))));
                let slope = (above - below) / 2e-7;
                assert!(
                    (slope - found).abs() < 1e-5 * (1.0 + slope.abs() + density.abs()),
                    "{found}, not {slope}, in\n{body}"
                );
                compared += 1;
            }
        }
    }
    assert!(compared > 20, "only {compared} slopes were compared");
}
