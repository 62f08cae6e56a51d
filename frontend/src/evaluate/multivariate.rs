//! The families of vectors and matrices of reals.

use std::f64::consts::{LN_2, TAU};

use libm::log;

use super::matrices::{Rows, cholesky, log_det, matrix, numbers, solve, square, vector};
use super::run::{Flow, Run, Stop};
use super::special::log_beta;
use super::{Prob, Value};
use crate::tables::Family::{self, Lkj, LkjCholesky, MultiNormal, Normal, Uniform};

fn times_transpose(l: &Rows) -> Rows {
    let dot = |a: &Vec<f64>, b: &Vec<f64>| a.iter().zip(b).map(|(x, y)| x * y).sum();
    l.iter().map(|a| l.iter().map(|b| dot(a, b)).collect()).collect()
}

fn is_factor(l: &Rows) -> bool {
    l.iter().enumerate().all(|(i, row)| row[i] > 0.0 && row[i + 1..].iter().all(|&x| x == 0.0))
}

/// The covariance of a multivariate normal, if its parameters are valid.
fn covariance(family: Family, parameters: &[Value]) -> Option<Rows> {
    let (mean, given) = (numbers(&parameters[0]), square(&parameters[1])?);
    let covariance = match family {
        MultiNormal => cholesky(&given).map(|_| given)?,
        _ => is_factor(&given).then(|| times_transpose(&given))?,
    };
    (mean.len() == covariance.len() && mean.iter().all(|x| x.is_finite())).then_some(covariance)
}

pub fn is_valid(family: Family, parameters: &[Value]) -> bool {
    match family {
        Lkj | LkjCholesky => 0.0 < parameters[1].as_f64() && parameters[1].as_f64().is_finite(),
        _ => covariance(family, parameters).is_some(),
    }
}

/// NaN for an outcome of the wrong size.
pub fn log_density(family: Family, parameters: &[Value], outcome: &Value) -> f64 {
    let density = match family {
        Lkj | LkjCholesky => square(outcome)
            .filter(|rows| rows.len() as i64 == parameters[0].whole())
            .map(|rows| lkj(family, rows, parameters[1].as_f64()).unwrap_or(f64::NEG_INFINITY)),
        _ => normal(family, parameters, numbers(outcome)),
    };
    density.unwrap_or(f64::NAN)
}

fn normal(family: Family, parameters: &[Value], x: Vec<f64>) -> Option<f64> {
    let s = covariance(family, parameters).filter(|s| s.len() == x.len())?;
    let gap: Vec<f64> = x.iter().zip(numbers(&parameters[0])).map(|(x, mean)| x - mean).collect();
    let form: f64 = solve(s.clone(), gap.clone())?.iter().zip(gap).map(|(a, b)| a * b).sum();
    Some(-(form + log_det(s) + x.len() as f64 * log(TAU)) / 2.0)
}

/// With the constant of Lewandowski, Kurowicka and Joe (2009). `None` outside the support.
fn lkj(family: Family, rows: Rows, eta: f64) -> Option<f64> {
    let n = rows.len();
    let (r, jacobian) = match family {
        Lkj => (rows, 0.0),
        _ => {
            let jacobian = (0..n).map(|i| (n - 1 - i) as f64 * log(rows[i][i])).sum();
            (is_factor(&rows).then(|| times_transpose(&rows))?, jacobian)
        }
    };
    cholesky(&r).filter(|_| (0..n).all(|i| (r[i][i] - 1.0).abs() < 1e-8))?;
    let volume = |m: f64| {
        let shape = eta + (m - 1.0) / 2.0;
        m * ((2.0 * shape - 1.0) * LN_2 + log_beta(shape, shape))
    };
    Some(jacobian + (eta - 1.0) * log_det(r) - (1..n).map(|m| volume(m as f64)).sum::<f64>())
}

impl Run<'_> {
    pub(super) fn draw_multivariate(
        &mut self,
        family: Family,
        parameters: &[Value],
    ) -> Flow<Value> {
        if let Lkj | LkjCholesky = family {
            return self.draw_correlation(family, parameters);
        }
        let factor =
            covariance(family, parameters).as_ref().and_then(cholesky).ok_or(Stop::Zero)?;
        let standard = [Value::Real(0.0), Value::Real(1.0)];
        let z = factor.iter().map(|_| Ok(self.draw(Normal, &standard)?.as_f64()));
        let z = z.collect::<Flow<Vec<f64>>>()?;
        let element = |(row, mean): (&Vec<f64>, f64)| {
            mean + row.iter().zip(&z).map(|(a, b)| a * b).sum::<f64>()
        };
        Ok(vector(factor.iter().zip(numbers(&parameters[0])).map(element)))
    }

    /// Each element of the factor ranges over what its row has left, and the density weighs them all.
    fn draw_correlation(&mut self, family: Family, parameters: &[Value]) -> Flow<Value> {
        let n = parameters[0].whole() as usize;
        let (mut factor, mut volume) = (vec![vec![0.0; n]; n], 1.0);
        for (i, row) in factor.iter_mut().enumerate() {
            let mut room = 1f64;
            for element in &mut row[..i] {
                let share = self.draw(Uniform, &[-1.0, 1.0].map(Value::Real))?.as_f64();
                (*element, volume) = (share * room, volume * 2.0 * room);
                room *= (1.0 - share * share).sqrt();
            }
            row[i] = room;
        }
        let density = lkj(LkjCholesky, factor.clone(), parameters[1].as_f64()).ok_or(Stop::Zero)?;
        self.weigh(Prob::exp(density) * volume.into())?;
        Ok(matrix(if family == Lkj { times_transpose(&factor) } else { factor }))
    }
}
