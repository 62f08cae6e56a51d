//! A statistical model, as text and flags for hkc and as a density for the oracle.

use hkc::{Data, Value};

use super::likelihood::{Likelihood, Outcome};
use super::priors::Unknown;
use super::special::LOG_ZERO;
use super::term::{Point, Positive, Real, Row, Term, literal};

/// The covariate of the row that is predicted.
pub const NEW_COVARIATE: f64 = 1.25;

pub struct Plate {
    pub likelihood: Likelihood,
    pub rows: Vec<Row>,
    /// The data is the rows so many times over, which costs the oracle nothing.
    pub copies: usize,
    /// Whether its one row is written in the text, as an `observe`, and not given by flags.
    pub is_inline: bool,
}

#[derive(Default)]
pub struct Model {
    pub unknowns: Vec<Unknown>,
    /// Only the first can be given by flags.
    pub plates: Vec<Plate>,
    /// Statements, with their log weights.
    pub weights: Vec<Term<f64>>,
    /// The measure of a new row, with its first four cumulants.
    pub prediction: Option<Term<[f64; 4]>>,
    /// Every positive parameter.
    pub magnitudes: Vec<Positive>,
    /// Locations that can meet the data in several places, each a function of at most one unknown.
    pub locations: Vec<Real>,
    /// Whether a sample from the prior can have no weight at all.
    pub can_reject: bool,
}

fn for_row(text: &str, row: &Row) -> String {
    text.replace("x[i]", &literal(row.covariate)).replace("c[i]", &literal(row.limit))
}

impl Plate {
    fn observation(&self, row: &Row) -> String {
        match self.likelihood.outcome {
            Outcome::Continuous => format!("{:?}", row.observed),
            Outcome::Whole => (row.observed as i64).to_string(),
            Outcome::Truth => (row.observed == 1.0).to_string(),
        }
    }

    fn column(&self, cell: impl Fn(&Row) -> String) -> String {
        let cells = self.rows.iter().cycle().take(self.copies * self.rows.len()).map(cell);
        format!("[{}]", Vec::from_iter(cells).join(","))
    }

    /// The name, type and value of each input that the plate needs.
    fn inputs(&self) -> Vec<(&'static str, &'static str, String)> {
        let mut inputs = vec![("n", "nat", (self.copies * self.rows.len()).to_string())];
        if self.likelihood.measure.contains("x[i]") {
            inputs.push(("x", "array(real)", self.column(|row| format!("{:?}", row.covariate))));
        }
        if self.likelihood.measure.contains("c[i]") {
            let is_positive = self.rows.iter().all(|row| row.limit > 0.0);
            let ty = if is_positive { "array(prob)" } else { "array(real)" };
            inputs.push(("c", ty, self.column(|row| format!("{:?}", row.limit))));
        }
        inputs
    }
}

impl Model {
    fn given(&self) -> Option<&Plate> {
        self.plates.iter().find(|plate| !plate.is_inline)
    }

    pub fn text(&self) -> String {
        let draws = self.unknowns.iter().map(|each| format!("{} <~ {}", each.name, each.measure));
        let mut lines = Vec::from_iter(draws);
        lines.extend(self.weights.iter().map(Term::to_string));
        lines.extend(self.plates.iter().map(|plate| {
            let (measure, row) = (&plate.likelihood.measure, &plate.rows[0]);
            match plate.is_inline {
                true => format!("observe({}, {})", for_row(measure, row), plate.observation(row)),
                false => format!("y <~ plate i of n: {measure}"),
            }
        }));
        let mut results =
            Vec::from_iter(self.unknowns.iter().map(|each| each.reported.to_string()));
        if let Some(prediction) = &self.prediction {
            let row = Row { covariate: NEW_COVARIATE, ..Row::default() };
            lines.push(format!("ahead <~ {}", for_row(&prediction.to_string(), &row)));
            results.push("ahead".into());
        }
        let results = results.join(", ");
        let Some(plate) = self.given() else {
            return format!("{}\nreturn ({results})", lines.join("\n"));
        };
        let heads = plate.inputs().into_iter().map(|(name, ty, _)| format!("fn {name} {ty}:"));
        let heads = Vec::from_iter(heads).join(" ");
        format!("{heads}\n  {}\n  return (y, ({results}))", lines.join("\n  "))
    }

    pub fn flags(&self) -> Vec<String> {
        let Some(plate) = self.given() else { return Vec::new() };
        let inputs =
            plate.inputs().into_iter().map(|(name, _, value)| format!("--set={name}={value}"));
        inputs
            .chain([format!("--observe={}", plate.column(|row| plate.observation(row)))])
            .collect()
    }

    /// What the flags say, for the library.
    pub fn data(&self) -> Data {
        let Some(plate) = self.given() else { return Data::new() };
        let value = |text: String| text.parse::<Value>().expect("the literal is well formed");
        let observed = Data::new().observe(value(plate.column(|row| plate.observation(row))));
        plate
            .inputs()
            .into_iter()
            .fold(observed, |data, (name, _, text)| data.set(name, value(text)))
    }

    pub fn log_likelihood(&self, unknowns: [f64; 2]) -> f64 {
        let point = Point { unknowns, row: Row::default() };
        let mut total: f64 = self.weights.iter().map(|weight| weight.at(&point)).sum();
        for plate in &self.plates {
            for &row in &plate.rows {
                if total == LOG_ZERO {
                    return total;
                }
                let log_density =
                    (plate.likelihood.log_density)(&Point { unknowns, row }, row.observed);
                total += plate.copies as f64 * log_density;
            }
        }
        total
    }

    /// Whether every positive parameter is between 1e-300 and 1e300, as hkc may insist.
    pub fn is_in_range(&self, unknowns: [f64; 2]) -> bool {
        self.plates.iter().flat_map(|plate| &plate.rows).all(|&row| {
            self.magnitudes.iter().all(|log| log.at(&Point { unknowns, row }).abs() < 690.8)
        })
    }
}
