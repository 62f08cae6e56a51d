//! The parameters of a likelihood: constants, or functions of the unknowns in several spellings.

use super::generator::Generator;
use super::special::{Chance, log_add};
use super::term::{Positive, Real, Share, Term, literal, positive, real};

const LOGISTIC: &[&str] = &[
    "sigmoid(@)",
    "sigmoid(@)",
    "(1 / (1 + exp(-@)))",
    "(exp(@) / (1 + exp(@)))",
    "(1 - sigmoid(-@))",
];
const PROBIT: &[&str] = &[
    "normal_cdf(@)",
    "normal_cdf(@)",
    "(1 - normal_cdf(-@))",
    "complement(normal_cdf(-@))",
    "(erfc(-@ / sqrt(2)) / 2)",
    "(0.5 * (1 + erf(@ / sqrt(2))))",
];
const HAZARD: &[&str] = &[
    "(1 - exp(-@))",
    "(1 - exp(-@))",
    "(-expm1(-@))",
    "complement(exp(-@))",
    "(1 - 1 / exp(@))",
    "gamma_cdf(1, @)",
    "(1 - gamma_tail(1, @))",
];

impl Generator {
    /// An unknown of one kind, which after the first likelihood may be one that exists already.
    fn unknown<T: Clone>(
        &mut self,
        known: fn(&mut Self) -> &mut Vec<T>,
        declare: fn(&mut Self) -> T,
    ) -> Option<T> {
        if self.slots == 0 {
            return None;
        }
        let unknown = if self.has_room() { declare(self) } else { known(self).first()?.clone() };
        known(self).push(unknown.clone());
        self.slots -= 1;
        Some(unknown)
    }

    fn some_real(&mut self) -> Option<Real> {
        self.unknown(|this| &mut this.reals, Self::real_unknown)
    }

    pub fn some_log(&mut self) -> Option<Real> {
        self.unknown(|this| &mut this.logs, Self::log_unknown)
    }

    fn some_positive(&mut self) -> Option<Positive> {
        self.unknown(|this| &mut this.positives, Self::positive_unknown)
    }

    /// Now and then, an unknown choice among constants.
    fn some_choice(&mut self, values: &[f64], term: fn(f64) -> Term<f64>) -> Option<Term<f64>> {
        if self.slots == 0 || !self.has_room() || !self.sometimes(0.07) {
            return None;
        }
        self.slots -= 1;
        let (first, count) = (self.below(values.len()), self.pick(&[2, 2, 3]));
        let terms = values.iter().cycle().skip(first).take(count).map(|&value| term(value));
        Some(self.choice_among(terms.collect()))
    }

    /// Adds a multiple of the covariate, or leaves the term as it is.
    fn regression(&mut self, intercept: Real, slope: fn(&mut Self) -> Option<Real>) -> Real {
        if !self.sometimes(0.4) {
            return intercept;
        }
        let slope = slope(self).unwrap_or(real(0.5));
        Term::new(format!("({intercept} + {slope} * x[i])"), move |point| {
            intercept.at(point) + slope.at(point) * point.row.covariate
        })
    }

    /// Notes a location that takes a value more than once, for the oracle to find every mode.
    fn folded(&mut self, location: Real) -> Real {
        self.locations.push(location.clone());
        location
    }

    /// A location that gives the posterior at most two modes, which mirror each other.
    pub fn plain_location(&mut self) -> Real {
        let Some(unknown) = self.some_real() else { return real(0.0) };
        match self.below(8) {
            0 => self.folded(unknown.map("(@ ^ 2)", |x| x * x)),
            1 => self.folded(unknown.map("abs(@)", f64::abs)),
            2 => {
                let (slope, offset) = self.pick(&[(-2.0, 1.0), (1.0, 1e6), (100.0, 0.0)]);
                let form = format!("({} * @ + {offset:?})", literal(slope));
                unknown.map(&form, move |x| slope * x + offset)
            }
            _ => unknown,
        }
    }

    pub fn location(&mut self) -> Real {
        if let Some(choice) = self.some_choice(&[0.0, 1.0, -3.0, 5.0], real) {
            return choice;
        }
        match self.below(15) {
            14 if self.slots > 0 && self.has_room() => {
                self.slots -= 1;
                self.whole_unknown()
            }
            0 | 1 => real(self.pick(&[0.0, 1.5])),
            2 => self.dose_response().map("@", |share| share.yes.exp()),
            3 => self.some_positive().map_or(real(1.0), |unknown| unknown.map("log(@)", |log| log)),
            4 => {
                self.some_real().map_or(real(1.0), |x| self.folded(x.map("(@ ^ 3 - 3 * @)", cubic)))
            }
            _ => {
                let intercept = self.plain_location();
                self.regression(intercept, Self::some_real)
            }
        }
    }

    /// Hill's curve, whose base is zero in a row that has no dose.
    fn dose_response(&mut self) -> Share {
        let power = self.some_positive().unwrap_or(positive(2.0));
        self.magnitudes.push(power.clone());
        let text = format!("(abs(x[i]) ** {power} / (1.5 ** {power} + abs(x[i]) ** {power}))");
        Term::new(text, move |point| {
            let log_dose = (point.row.covariate.abs() / 1.5).ln();
            Chance::logistic(power.at(point).clamp(-700.0, 700.0).exp() * log_dose)
        })
    }

    fn positive_function(&mut self) -> Option<Positive> {
        if self.sometimes(0.45) {
            let intercept = self.some_log()?;
            return Some(self.regression(intercept, Self::some_log).map("exp(@)", |log| log));
        }
        let unknown = self.some_positive()?;
        Some(match self.below(10) {
            0 => unknown.map("(1 / @)", |log| -log),
            1 => unknown.map("(1 / sqrt(@))", |log| -0.5 * log),
            2 => unknown.map("(@ + 0.5)", |log| log_add(log, 0.5_f64.ln())),
            3 => {
                let factor: f64 = self.pick(&[1e-6, 0.01, 100.0, 1e6]);
                unknown.map(&format!("({factor:?} * @)"), move |log| log + factor.ln())
            }
            _ => unknown,
        })
    }

    /// A positive parameter. It has the given chance of being unknown, and is else a constant.
    pub fn magnitude(&mut self, chance: f64, constants: &[f64]) -> Positive {
        let mut term = None;
        if self.sometimes(chance) {
            term = self.some_choice(constants, positive).or_else(|| self.positive_function());
        }
        let term = term.unwrap_or_else(|| positive(self.pick(constants)));
        self.magnitudes.push(term.clone());
        term
    }

    /// The argument of a link, which may be far out in either tail.
    fn predictor(&mut self) -> Real {
        let intercept = self.some_log().unwrap_or(real(0.3));
        let predictor = self.regression(intercept, Self::some_log);
        match self.pick(&[0.0, 0.0, 0.0, 0.0, 9.0, -9.0, 40.0, -40.0]) {
            0.0 => predictor,
            offset => predictor.map(&format!("(@ + {})", literal(offset)), move |x| x + offset),
        }
    }

    fn link(&mut self) -> (&'static str, fn(f64) -> Chance) {
        match self.sometimes(0.5) {
            true => (self.pick(LOGISTIC), Chance::logistic),
            false => (self.pick(PROBIT), Chance::normal),
        }
    }

    /// The mass of an interval, as a difference of two values of a distribution function.
    fn interval_mass(&mut self) -> Share {
        let (predictor, (form, cdf)) = (self.predictor(), self.link());
        let (low, high) = self.pick(&[(-1.0, 1.0), (0.0, 0.5), (2.0, 6.0)]);
        let end = |end: f64| form.replace('@', &format!("({} - @)", literal(end)));
        predictor.map(&format!("({} - {})", end(high), end(low)), move |x| {
            let (below, within) = (cdf(low - x), cdf(high - x));
            Chance { yes: Chance::between(below, within), no: log_add(below.yes, within.no) }
        })
    }

    pub fn share(&mut self) -> Share {
        let share = match self.below(10) {
            0 | 1 => {
                let unknown = self.unknown(|this| &mut this.shares, Self::share_unknown);
                unknown.unwrap_or(real(0.3).map("@", |p| Chance::of_log(p.ln())))
            }
            2..5 => {
                let (hazard, dose) =
                    (self.magnitude(1.0, &[0.2, 1.0, 3.0]), self.pick(&[1.0, 50.0]));
                let form = self.pick(HAZARD).replace('@', &format!("({dose:?} * @)"));
                hazard.map(&form, move |log| Chance::of_hazard(log + f64::ln(dose)))
            }
            5 => self.interval_mass(),
            _ => {
                let (form, cdf) = self.link();
                self.predictor().map(form, cdf)
            }
        };
        if self.sometimes(0.15) { share.map("(1 - @)", Chance::complement) } else { share }
    }
}

/// Takes each value between -2 and 2 three times.
fn cubic(x: f64) -> f64 {
    x.powi(3) - 3.0 * x
}
