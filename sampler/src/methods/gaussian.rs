//! A normal distribution fitted to particles.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::methods::diagnostics::{dot, mean};

/// Correlations are fitted when there are this many particles for each coordinate.
const PARTICLES_FOR_A_COORDINATE: usize = 8;
/// Past this, they would cost more than running the model.
const MOST_CORRELATED: usize = 100;

pub(super) struct Gaussian {
    means: Vec<f64>,
    pub deviations: Vec<f64>,
    /// The rows of the covariance's Cholesky factor: their part left of the diagonal, and the diagonal.
    factor: Vec<(Vec<f64>, f64)>,
}

fn add_multiple(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source);
}

impl Gaussian {
    pub fn fit(columns: &[Vec<f64>], particles: Range<usize>) -> Gaussian {
        let count = particles.len();
        let means: Vec<_> = columns.iter().map(|column| mean(&column[particles.clone()])).collect();
        let centre = |(column, mean): (&Vec<f64>, &f64)| {
            Vec::from_iter(column[particles.clone()].iter().map(|z| z - mean))
        };
        let centred: Vec<_> = columns.iter().zip(&means).map(centre).collect();
        let is_correlated =
            columns.len() <= MOST_CORRELATED.min(count / PARTICLES_FOR_A_COORDINATE);
        let (mut deviations, mut factor) = (Vec::new(), Vec::<(Vec<f64>, f64)>::new());
        for column in &centred {
            let mut row = Vec::new();
            for (other, (other_row, diagonal)) in
                centred.iter().zip(&factor).filter(|_| is_correlated)
            {
                row.push((dot(column, other) / count as f64 - dot(&row, other_row)) / diagonal);
            }
            // Particles that have all become one must still be able to part.
            let variance = (dot(column, column) / count as f64).max(1e-28);
            deviations.push(variance.sqrt());
            let diagonal = (variance - dot(&row, &row)).max(variance * 1e-12).sqrt();
            factor.push((row, diagonal));
        }
        Gaussian { means, deviations, factor }
    }

    /// The log density at each of the given points.
    pub fn log_densities(&self, columns: &[Vec<f64>], points: Range<usize>) -> Vec<f64> {
        let logs = self.factor.iter().map(|(_, diagonal)| (diagonal * TAU.sqrt()).ln());
        let mut totals = vec![-logs.sum::<f64>(); points.len()];
        for white in self.whiten(columns, points) {
            totals.iter_mut().zip(white).for_each(|(total, z)| *total -= 0.5 * z * z);
        }
        totals
    }

    /// The standard normals that this distribution maps to the given particles.
    pub fn whiten(&self, columns: &[Vec<f64>], particles: Range<usize>) -> Vec<Vec<f64>> {
        let mut white: Vec<Vec<f64>> = Vec::new();
        for ((column, mean), (row, diagonal)) in columns.iter().zip(&self.means).zip(&self.factor) {
            let mut values: Vec<_> = column[particles.clone()].iter().map(|z| z - mean).collect();
            row.iter()
                .zip(&white)
                .for_each(|(entry, earlier)| add_multiple(&mut values, -entry, earlier));
            values.iter_mut().for_each(|value| *value /= diagonal);
            white.push(values);
        }
        white
    }

    /// The inverse of [`Gaussian::whiten`].
    pub fn colour(&self, white: &[Vec<f64>], columns: &mut [Vec<f64>], particles: Range<usize>) {
        for (index, (row, diagonal)) in self.factor.iter().enumerate() {
            let values = &mut columns[index][particles.clone()];
            values.fill(self.means[index]);
            row.iter()
                .zip(white)
                .for_each(|(&entry, earlier)| add_multiple(values, entry, earlier));
            add_multiple(values, *diagonal, &white[index]);
        }
    }
}
