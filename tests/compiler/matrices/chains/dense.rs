//! The posterior of a linear Gaussian model from its whole precision matrix, with no use of its order in time.

use std::f64::consts::TAU;
use std::iter::Sum;
use std::ops::{Add, Mul, Sub};

const MOST_DRAWS: usize = 40;

/// A coefficient for each standard draw, and then a constant.
#[derive(Clone, Copy)]
pub struct Affine([f64; MOST_DRAWS + 1]);

impl From<f64> for Affine {
    fn from(constant: f64) -> Self {
        Self(std::array::from_fn(|at| if at == MOST_DRAWS { constant } else { 0.0 }))
    }
}

impl<T: Into<Affine>> Add<T> for Affine {
    type Output = Self;
    fn add(self, other: T) -> Self {
        let other = other.into();
        Self(std::array::from_fn(|at| self.0[at] + other.0[at]))
    }
}

impl<T: Into<Affine>> Sub<T> for Affine {
    type Output = Self;
    fn sub(self, other: T) -> Self {
        self + other.into() * -1.0
    }
}

impl Mul<f64> for Affine {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|each| each * factor))
    }
}

impl Sum for Affine {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.0.into(), Add::add)
    }
}

pub fn times(matrix: &[Vec<f64>], vector: &[Affine]) -> Vec<Affine> {
    matrix.iter().map(|row| row.iter().zip(vector).map(|(&a, &x)| x * a).sum()).collect()
}

fn cholesky(a: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let mut l = vec![vec![0.0; a.len()]; a.len()];
    for (i, j) in (0..a.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let left = a[i][j] - (0..j).map(|k| l[i][k] * l[j][k]).sum::<f64>();
        l[i][j] = if i == j { left.sqrt() } else { left / l[j][j] };
    }
    l
}

fn solve_lower(l: &[Vec<f64>], b: &[f64]) -> Vec<f64> {
    let mut x = Vec::new();
    for (i, row) in l.iter().enumerate() {
        x.push((b[i] - dot(row, &x)) / row[i]);
    }
    x
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[derive(Default)]
pub struct Dense {
    draws: usize,
    residuals: Vec<Affine>,
    log_constant: f64,
}

impl Dense {
    pub fn flat(&mut self) -> Affine {
        assert!(self.draws < MOST_DRAWS);
        self.draws += 1;
        Affine(std::array::from_fn(|at| f64::from(at + 1 == self.draws)))
    }

    pub fn normal(&mut self, mean: impl Into<Affine>, sd: f64) -> Affine {
        let standard = self.flat();
        self.observe(standard, 1.0, 0.0);
        standard * sd + mean
    }

    pub fn multi_normal(&mut self, mean: &[Affine], covariance: &[Vec<f64>]) -> Vec<Affine> {
        let standard: Vec<_> = mean.iter().map(|_| self.normal(0.0, 1.0)).collect();
        times(&cholesky(covariance), &standard).into_iter().zip(mean).map(|(e, &m)| e + m).collect()
    }

    /// The states of a random walk with steps of 0.5.
    pub fn walk(&mut self, start: impl Into<Affine>, steps: usize) -> Vec<Affine> {
        let step = |now: &mut Affine, _| {
            *now = self.normal(*now, 0.5);
            Some(*now)
        };
        (0..steps).scan(start.into(), step).collect()
    }

    pub fn observe(&mut self, mean: Affine, sd: f64, value: f64) {
        self.residuals.push((mean - value) * sd.recip());
        self.log_constant -= sd.ln() + 0.5 * TAU.ln();
    }

    pub fn observe_vector(&mut self, mean: &[Affine], covariance: &[Vec<f64>], value: &[f64]) {
        let mut standard = Vec::new();
        for (i, row) in cholesky(covariance).into_iter().enumerate() {
            let expected = mean[i] + times(std::slice::from_ref(&row), &standard)[0];
            self.observe(expected, row[i], value[i]);
            standard.push((expected - value[i]) * -row[i].recip());
        }
    }

    /// The log evidence, and the mean and the sd of each quantity.
    pub fn posterior(&self, quantities: &[Affine]) -> (f64, Vec<[f64; 2]>) {
        let gram = |i: usize, j: usize| self.residuals.iter().map(|r| r.0[i] * r.0[j]).sum::<f64>();
        let row = |i| (0..self.draws).map(|j| gram(i, j)).collect::<Vec<_>>();
        let l = cholesky(&(0..self.draws).map(row).collect::<Vec<_>>());
        let pull = solve_lower(&l, &row(MOST_DRAWS));
        let log_volume: f64 = (0..self.draws).map(|i| 0.5 * TAU.ln() - l[i][i].ln()).sum();
        let squares = gram(MOST_DRAWS, MOST_DRAWS) - dot(&pull, &pull);
        let moments = |quantity: &Affine| {
            let whitened = solve_lower(&l, &quantity.0);
            [quantity.0[MOST_DRAWS] - dot(&whitened, &pull), dot(&whitened, &whitened).sqrt()]
        };
        (self.log_constant + log_volume - 0.5 * squares, quantities.iter().map(moments).collect())
    }
}
