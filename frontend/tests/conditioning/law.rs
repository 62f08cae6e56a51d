//! The disintegration law, for models with no closed form or too many draws for quadrature.
//!
//! If `κ` disintegrates the joint measure of `(a, b)`, then for any functions `g` and `h` the
//! integral of `g(a) h(b)` is that of `g(t) κ(t)(h)` over the base measure. Here `g` is a bump about
//! an observed value, in which discrete parts and point masses are held fixed, and the two sides are
//! estimated from a fixed lattice of points.

use hkc_frontend::evaluate::{Evaluator, Value};
use hkc_frontend::ir::Program;
use hkc_frontend::print;

use crate::{conditioned, first, inputs, joint};

const POINTS: usize = 3000;

/// Half the width of the bump, which is a triangle in each continuous part.
const WIDTH: f64 = 1.5;

/// A coordinate of a point of a Kronecker lattice.
fn lattice(point: usize, coordinate: usize) -> f64 {
    const PRIMES: [u8; 32] = [
        2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83, 89,
        97, 101, 103, 107, 109, 113, 127, 131,
    ];
    ((point + 1) as f64
        * f64::from(PRIMES[coordinate % 32]).powf(1.0 / (2 + coordinate / 32) as f64))
    .fract()
}

struct Bump<'a> {
    point_masses: &'a [f64],
}

impl Bump<'_> {
    fn is_fixed(&self, value: &Value) -> bool {
        !matches!(value, Value::Real(_) | Value::Prob(_))
            || self.point_masses.iter().any(|point| (point - value.as_f64()).abs() < 1e-11)
    }

    fn height(&self, centre: &[Value], at: &[Value]) -> f64 {
        let each = centre.iter().zip(at).map(|pair| match pair {
            (Value::Array(centre), Value::Array(at)) if centre.len() == at.len() => {
                self.height(centre, at)
            }
            (Value::Array(_), _) => 0.0,
            (centre, at) if self.is_fixed(centre) || self.is_fixed(at) => {
                f64::from((centre.as_f64() - at.as_f64()).abs() < 1e-11)
            }
            (centre, at) => {
                (WIDTH - (centre.as_f64() - at.as_f64()).abs()).max(0.0) / WIDTH.powi(2)
            }
        });
        each.product()
    }

    /// A draw from the bump, unless it makes a prob negative.
    fn draw(&self, centre: &[Value], uniform: &mut dyn FnMut() -> f64) -> Option<Vec<Value>> {
        let each = centre.iter().map(|centre| {
            let moved = |u: f64| {
                centre.as_f64() + WIDTH * (u - 0.5).signum() * (1.0 - (2.0 * u.min(1.0 - u)).sqrt())
            };
            match centre {
                Value::Array(elements) => Some(Value::Array(self.draw(elements, uniform)?.into())),
                _ if self.is_fixed(centre) => Some(centre.clone()),
                Value::Prob(_) => {
                    Some(moved(uniform())).filter(|&x| x > 0.0).map(|x| Value::Prob(x.into()))
                }
                _ => Some(Value::Real(moved(uniform()))),
            }
        });
        each.collect()
    }
}

/// The integrals of 1 and of a bounded function of the unknown, each with its variance.
fn estimate(mut sample: impl FnMut(usize) -> Option<(f64, f64)>) -> [(f64, f64); 2] {
    let terms: Vec<[f64; 2]> = (0..POINTS)
        .filter_map(&mut sample)
        .map(|(weight, b)| [weight, weight * b.tanh()])
        .collect();
    [0, 1].map(|which| {
        let [mean, square] = [1, 2].map(|power| {
            terms.iter().map(|term| term[which].powi(power)).sum::<f64>() / POINTS as f64
        });
        (mean, (square - mean * mean) / POINTS as f64)
    })
}

/// Checks the law about the last of the inputs. `point_masses` are the values that have one.
pub fn law(
    joint: &Program,
    posterior: &Program,
    literals: &[&str],
    point_masses: &[f64],
) -> Result<(), String> {
    let (all, bump) = (inputs(posterior, literals), Bump { point_masses });
    let (given, centre) =
        all.split_at(all.len() - posterior.inputs[literals.len() - 1].leaves.len());
    let (forward, backward) = (Evaluator::new(joint), Evaluator::new(posterior));
    let mut fault = None;
    let left = estimate(|point| {
        let (weight, outcome) =
            forward.at(given, &|coordinate| lattice(point, coordinate)).expect("the model runs")?;
        Some((weight.as_f64() * bump.height(centre, &outcome), first(&outcome[centre.len()..])))
    });
    let right = estimate(|point| {
        let mut used = 0;
        let target = bump.draw(centre, &mut || (lattice(point, used), used += 1).0)?;
        let run = backward
            .at(&[given, &target].concat(), &|coordinate| lattice(point, used + coordinate));
        let (weight, outcome) =
            run.map_err(|failure| fault = Some(format!("{failure:?} at {target:?}"))).ok()??;
        Some((weight.as_f64(), first(&outcome)))
    });
    fault.map_or(Ok(()), Err)?;
    for ((forward, a), (backward, b)) in left.into_iter().zip(right) {
        // The errors of independent points, which those of a lattice do not exceed.
        let allowed = 3.0 * (a + b).sqrt();
        if !(allowed < 0.4 * left[0].0 && (forward - backward).abs() <= allowed) {
            return Err(format!(
                "{forward} forward but {backward} backward, with {allowed} allowed"
            ));
        }
    }
    Ok(())
}

/// Checks the law for each model, about a value.
pub fn assert_law(point_masses: &[f64], cases: &[(&str, &str)]) {
    let check = |&(model, observed): &(&str, &str)| {
        let posterior =
            std::panic::catch_unwind(|| conditioned(model)).map_err(|_| format!("{model}\n"))?;
        let literals: Vec<&str> = observed.split("; ").collect();
        let verdict = law(&joint(model), &posterior, &literals, point_masses);
        verdict.map_err(|fault| {
            format!(
                "{model}\nabout {observed}: {fault}\n{}",
                print::program(&posterior).chars().take(2000).collect::<String>()
            )
        })
    };
    let faults: Vec<String> = cases.iter().filter_map(|case| check(case).err()).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_dropped_jacobian_breaks_the_law() {
    let model = joint("x <~ normal(0, 1); return (1.3 * x, x)");
    let posterior = |weight: &str| {
        joint(&format!(
            "fn t real:\n x <~ observe(normal(0, 1), t / 1.3)\n weight({weight}, return x)"
        ))
    };
    assert_eq!(law(&model, &posterior("1 / 1.3"), &["0.5"], &[]), Ok(()));
    assert!(law(&model, &posterior("1"), &["0.5"], &[]).is_err());
}
