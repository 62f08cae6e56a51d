//! The gamma and beta posteriors of a log density, with its integral.
//!
//! The integral is the density at the posterior's mean, times a width that `log_factorial_excess`
//! gives. [Deviances](super::deviances) are merged two at a time, and each merge leaves a binomial
//! deviance behind. So the digits of a huge shape or count cancel on paper, and not when it runs.
//! Moderate shapes take the textbook's ratio of gamma functions instead, which costs half as much.

use crate::algebra::deviances::{binomial_deviance, deviance_by_gap, share};
use crate::algebra::{Factor, Monomial, Sum, Term};
use crate::ir::{Literal, Var};
use crate::tables::{Family, Prim};

pub(super) struct Posterior {
    pub log_mass: Term,
    pub family: Family,
    /// Probs.
    pub parameters: [Term; 2],
    /// The power of the draw that has this distribution.
    pub power: f64,
}

/// `lgamma(x) - (x log x - x)`, of a prob.
fn log_width(x: &Term) -> Term {
    x.apply(Prim::LogFactorialExcess) - x.apply(Prim::Log)
}

/// `count × log(total / count)`, which is 0 for no count.
fn entropy(count: &Term, total: &Term) -> Term {
    let ratio = Term::prim(Prim::Div, vec![total.exact_prob(), count.exact_prob()]);
    Term::prim(Prim::Pow, vec![ratio, count.clone()]).apply(Prim::Log)
}

fn lgamma(shape: &Term) -> Term {
    shape.apply(Prim::ToReal).apply(Prim::Lgamma)
}

/// The textbook's form if all these probs are moderate, and else the careful one.
fn by_size(shapes: &[Term], textbook: Term, careful: Term) -> Term {
    let tests = shapes.iter().flat_map(|shape| {
        let [least, most] = [1e-300, 1e5].map(|bound| Term::literal(Literal::Prob(bound)));
        [vec![least, shape.clone()], vec![shape.clone(), most]]
            .map(|sides| Term::prim(Prim::Less, sides))
    });
    let are_moderate =
        tests.reduce(|a, b| Term::prim(Prim::And, vec![a, b])).expect("there is a shape");
    Term::select(&are_moderate, textbook, careful)
}

/// The operands of a term that is minus a weight times a deviance of this kind, and the weight.
fn weighted(term: &(Monomial, Term), prim: Prim) -> Option<(&[Sum], Term)> {
    let found = term.0.as_deviance().filter(|found| found.prim == prim)?;
    let weight = Some(-term.1.clone()).filter(|weight| weight.range().lo.at >= 0.0)?;
    Some((&found.operands, weight))
}

pub(super) fn gamma(mut log_density: Sum, x: Var) -> Option<Posterior> {
    let constant = log_density.take(&Monomial::default());
    let (mut textbook, mut careful) = (Term::number(0.0), Term::number(0.0));
    let exponent = log_density.take(&Monomial::of(Factor::Log(x)));
    let mut power = None;
    let mut is_power = |monomial: &Monomial| match monomial.0[..] {
        [(Factor::Var(var), own)] => var == x && *power.get_or_insert(own) == own,
        _ => false,
    };
    let (mut slope, mut merged) = (Term::number(0.0), None::<[Term; 2]>);
    for term in &log_density.0 {
        if is_power(&term.0) {
            slope = -term.1.clone();
            continue;
        }
        let (operands, weight) = weighted(term, Prim::Deviance)?;
        let (_, rate) = operands[1].single().filter(|(monomial, _)| is_power(monomial))?;
        let [count, rate] = [operands[0].as_constant()?, rate].map(|term| weight.clone() * term);
        if rate.range().lo.at < 0.0 {
            return None;
        }
        textbook = textbook + entropy(&count, &rate) + count.clone();
        merged = Some(match merged {
            None => [count, rate],
            Some([counts, rates]) => {
                careful = careful - binomial_deviance(&count, &counts, &share(&rate, &rates));
                [counts + count, rates + rate]
            }
        });
    }
    let power = power?;
    let extra = (exponent + Term::number(1.0)) / Term::number(power);
    let [counts, rates] = merged.clone().unwrap_or([0.0; 2].map(Term::number));
    let (shape, rate) = (counts.clone() + extra.clone(), rates.clone() + slope.clone());
    (shape.range().is_positive() && rate.range().is_positive()).then_some(())?;
    let [shape, rate] = [shape, rate].map(|term| term.exact_prob());
    if !extra.is(0.0) || !slope.is(0.0) {
        let mean = Term::prim(Prim::Div, vec![shape.clone(), rate.clone()]);
        let (log, mean) = (mean.apply(Prim::Log), mean.apply(Prim::ToReal));
        let decay = slope * mean.clone();
        careful = careful + extra.clone() * log - decay.clone();
        if merged.is_some() {
            careful = careful - deviance_by_gap(&counts, &(rates * mean), extra - decay);
        }
    }
    let textbook = textbook + lgamma(&shape) - shape.apply(Prim::ToReal) * rate.apply(Prim::Log);
    let integral = by_size(std::slice::from_ref(&shape), textbook, careful + log_width(&shape));
    let log_mass = constant + integral - Term::number(power.abs().ln());
    let scale = Term::prim(Prim::Div, vec![Term::literal(Literal::Prob(1.0)), rate]);
    Some(Posterior { log_mass, family: Family::Gamma, parameters: [shape, scale], power })
}

pub(super) fn beta(mut log_density: Sum, x: Var) -> Option<Posterior> {
    let constant = log_density.take(&Monomial::default());
    let (mut textbook, mut careful) = (Term::number(0.0), Term::number(0.0));
    let extras = [Factor::Log(x), Factor::LogComplement(x)]
        .map(|factor| log_density.take(&Monomial::of(factor)) + Term::number(1.0));
    let mut merged = None::<[Term; 2]>;
    for term in &log_density.0 {
        let (operands, weight) = weighted(term, Prim::BinomialDeviance)?;
        let mut own = [operands[0].as_constant()?, operands[1].as_constant()?]
            .map(|count| weight.clone() * count);
        let (slope, offset) = operands[2].affine(Factor::Var(x))?;
        match (slope.constant()?, offset.constant()?) {
            (1.0, 0.0) => {}
            (-1.0, 1.0) => own.reverse(),
            _ => return None,
        }
        let trials = own[0].clone() + own[1].clone();
        textbook = textbook + entropy(&own[0], &trials) + entropy(&own[1], &trials);
        merged = Some(match merged {
            None => own,
            Some(earlier) => {
                let part = share(&trials, &(earlier[0].clone() + earlier[1].clone()));
                [0, 1].map(|side| {
                    careful =
                        careful.clone() - binomial_deviance(&own[side], &earlier[side], &part);
                    earlier[side].clone() + own[side].clone()
                })
            }
        });
    }
    let counts = merged.clone().unwrap_or([0.0; 2].map(Term::number));
    let [a, b] = [0, 1].map(|side| counts[side].clone() + extras[side].clone());
    (a.range().is_positive() && b.range().is_positive()).then_some(())?;
    if !extras.iter().all(|extra| extra.is(0.0)) {
        let means = [share(&a, &b), share(&b, &a)];
        let [yes, no] = [0, 1].map(|side| extras[side].clone() * means[side].apply(Prim::Log));
        careful = careful + yes + no;
        if merged.is_some() {
            let means = means.map(|mean| mean.apply(Prim::ToReal));
            let trials = counts[0].clone() + counts[1].clone();
            for (side, other) in [(0, 1), (1, 0)] {
                let gap = extras[side].clone() * means[other].clone()
                    - extras[other].clone() * means[side].clone();
                careful = careful
                    - deviance_by_gap(&counts[side], &(trials.clone() * means[side].clone()), gap);
            }
        }
    }
    let parameters = [a, b].map(|shape| shape.exact_prob());
    let total = Term::prim(Prim::Add, parameters.to_vec());
    let careful =
        careful + log_width(&parameters[0]) + log_width(&parameters[1]) - log_width(&total);
    let textbook = textbook + lgamma(&parameters[0]) + lgamma(&parameters[1]) - lgamma(&total);
    let log_mass = constant + by_size(&parameters, textbook, careful);
    Some(Posterior { log_mass, family: Family::Beta, parameters, power: 1.0 })
}
