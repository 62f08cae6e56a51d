//! Each example's posterior means, worked out from its data file by closed forms and quadrature.
//!
//! A parameter with a lognormal prior is integrated over its log, on which that prior is normal.

use std::f64::consts::{PI, SQRT_2};

use super::grid::{means, normal, sigmoid, trials, weighted};
use crate::ROOT;

fn cells(file: &str, column: usize) -> Vec<String> {
    let text = std::fs::read_to_string(format!("{ROOT}/examples/{file}.csv")).unwrap();
    text.lines().skip(1).map(|row| row.split(',').nth(column).unwrap().to_owned()).collect()
}

fn numbers(file: &str, column: usize) -> Vec<f64> {
    cells(file, column).iter().map(|cell| cell.parse().unwrap()).collect()
}

fn pairs(file: &str, first: usize, second: usize) -> Vec<(f64, f64)> {
    numbers(file, first).into_iter().zip(numbers(file, second)).collect()
}

pub fn ab_test() -> [f64; 4] {
    let pages = pairs("ab_test", 1, 2);
    let page = |rate, (visitors, signups)| trials(rate, signups + 1.0, visitors - signups + 37.0);
    means([(0.02, 0.08, 400); 2], |[old, new]| {
        // The diagonal cuts its cells in half.
        let is_better = if new == old { 0.5 } else { f64::from(new > old) };
        (page(old, pages[0]) + page(new, pages[1]), [old, new, new / old - 1.0, is_better])
    })
}

/// The density of `x` is in proportion to `x`, up to 1/2.
pub fn borel() -> [f64; 2] {
    [1.0 / 3.0, 2.0 / 3.0]
}

/// Given the week of the change, each rate has a gamma posterior.
pub fn change_point() -> [f64; 3] {
    let faults = numbers("change_point", 1);
    let stretch = |counts: &[f64]| {
        let (shape, rate) = (2.0 + counts.iter().sum::<f64>(), 0.5 + counts.len() as f64);
        (libm::lgamma(shape) - shape * rate.ln(), shape / rate)
    };
    weighted(&Vec::from_iter((0..faults.len()).map(|change| {
        let (before, after) = (stretch(&faults[..change]), stretch(&faults[change..]));
        (before.0 + after.0, [change as f64, before.1, after.1])
    })))
}

/// Design takes `gamma(4, 2)` days, or `gamma(8, 2)` with rework. The rest is the longer of two
/// `gamma(4, 4)`.
pub fn deadline() -> [f64; 2] {
    let done_by = |days: f64| {
        let x = days.max(0.0) / 4.0;
        1.0 - (-x).exp() * (1.0 + x + x * x / 2.0 + x * x * x / 6.0)
    };
    let over_gamma = |shape: f64, scale: f64, value: &dyn Fn(f64) -> f64| {
        means([(0.0, 200.0, 4000)], |[x]| ((shape - 1.0) * x.ln() - x / scale, [value(x)]))[0]
    };
    let longer = over_gamma(4.0, 4.0, &|days| 2.0 * days * done_by(days));
    let on_time = |shape| over_gamma(shape, 2.0, &|days| done_by(40.0 - days).powi(2));
    [8.0 + longer + 0.2 * 8.0, 0.8 * on_time(4.0) + 0.2 * on_time(8.0)]
}

pub fn dose() -> [f64; 3] {
    let (doses, outcomes) = (numbers("dose", 0), pairs("dose", 1, 2));
    means([(0.5, 3.5, 60), (-1.5, 1.5, 60)], |[log_ld50, log_steepness]| {
        let (ld50, steepness) = (log_ld50.exp(), log_steepness.exp());
        let rows = doses.iter().zip(&outcomes).map(|(dose, &(plants, killed))| {
            trials(sigmoid(steepness * (dose / ld50).ln()), killed, plants - killed)
        });
        let prior = normal(log_ld50, 5f64.ln(), 1.0) + normal(log_steepness, 0.0, 0.7);
        (prior + rows.sum::<f64>(), [ld50, steepness, sigmoid(steepness * (20.0 / ld50).ln())])
    })
}

/// The gut has a closed form, and the blood takes classical Runge-Kutta steps of a quarter of an hour.
pub fn drug() -> [f64; 4] {
    let rows = pairs("drug", 0, 1);
    means([(-0.4, 0.8, 14), (-0.16, 0.04, 20), (0.5, 2.9, 20)], |[first, offset, last]| {
        // The box is sheared to lie along a narrow ridge.
        let logs = [first, offset + 0.43 * last, last];
        let [uptake, capacity, half_way] = logs.map(f64::exp);
        let rate = |hour: f64, blood: f64| {
            20.0 * uptake * (-uptake * hour).exp() - capacity * blood / (half_way + blood)
        };
        let mut blood = vec![0.0];
        for hour in (0..96).map(|quarter| f64::from(quarter) / 4.0) {
            let now = blood[blood.len() - 1];
            let first = rate(hour, now);
            let second = rate(hour + 0.125, now + 0.125 * first);
            let third = rate(hour + 0.125, now + 0.125 * second);
            let fourth = rate(hour + 0.25, now + 0.25 * third);
            blood.push(now + (first + 2.0 * (second + third) + fourth) / 24.0);
        }
        let fit = |&(hour, level): &(f64, f64)| {
            normal(level.ln(), blood[(4.0 * hour) as usize].ln(), 0.1)
        };
        let prior = normal(logs[0], 0.0, 0.5)
            + normal(logs[1], 2f64.ln(), 0.5)
            + normal(logs[2], 5f64.ln(), 0.5);
        (prior + rows.iter().map(fit).sum::<f64>(), [uptake, capacity, half_way, blood[96]])
    })
}

/// The ages are balanced around ten, so each child's least squares are two independent estimates.
pub fn growth() -> [f64; 5] {
    let estimate = |rows: &[(f64, f64)]| {
        let total = |term: fn(&(f64, f64)) -> f64| rows.iter().map(term).sum::<f64>();
        [total(|row| row.1) / 5.0, total(|row| (row.0 - 10.0) * row.1) / 10.0]
    };
    let children = Vec::from_iter(pairs("growth", 1, 2).chunks(5).map(estimate));
    means([(2.0, 14.0, 30), (0.0, 2.0, 30), (-1.0, 1.0, 40)], |[first, second, r]| {
        // A Kalman filter for `typical`. A covariance is its two variances and its corner.
        let each = [first * first + 0.2, second * second + 0.1, r * first * second];
        let (mut mean, mut doubt) = ([140.0, 5.0], [100.0, 4.0, 0.0]);
        let mut log_density =
            normal(first, 0.0, 10.0) + normal(second, 0.0, 2.0) + (1.0 - r * r).ln();
        for child in &children {
            let [a, b, c] = [0, 1, 2].map(|k| doubt[k] + each[k]);
            let determinant = a * b - c * c;
            let form = |u: [f64; 2], v: [f64; 2]| {
                (b * u[0] * v[0] + a * u[1] * v[1] - c * (u[0] * v[1] + u[1] * v[0])) / determinant
            };
            let (gap, rows) =
                ([0, 1].map(|k| child[k] - mean[k]), [[doubt[0], doubt[2]], [doubt[2], doubt[1]]]);
            log_density -= (form(gap, gap) + determinant.ln()) / 2.0;
            mean = [0, 1].map(|k| mean[k] + form(rows[k], gap));
            doubt = [(0, 0), (1, 1), (0, 1)].map(|(i, j)| rows[i][j] - form(rows[i], rows[j]));
        }
        (log_density, [mean[0], mean[1], first, second, r])
    })
}

pub fn lifetimes() -> [f64; 3] {
    let (months, failed) = (numbers("lifetimes", 1), cells("lifetimes", 2));
    means([(2.5, 4.8, 60), (-0.6, 1.8, 50)], |[log_scale, log_shape]| {
        let (scale, shape) = (log_scale.exp(), log_shape.exp());
        let log_survival = |age: f64| -(age / scale).powf(shape);
        let rows = months.iter().zip(&failed).map(|(&age, failed)| {
            let log_hazard = (-shape * log_survival(age) / age).ln();
            log_survival(age) + if failed == "yes" { log_hazard } else { 0.0 }
        });
        let prior = normal(log_scale, 24f64.ln(), 0.7) + normal(log_shape, 0.4, 0.5);
        (prior + rows.sum::<f64>(), [scale, shape, log_survival(12.0).exp()])
    })
}

pub fn mixture() -> [f64; 4] {
    let logs = Vec::from_iter(numbers("mixture", 0).into_iter().map(f64::ln));
    let sides = [(0.45, 0.92, 10), (2.75, 3.25, 11), (4.1, 4.9, 11), (0.24, 0.52, 11)];
    means(sides, |[hit_rate, fast, slow, spread]| {
        let rows = logs.iter().map(|&x| {
            let (hit, miss) = (normal(x, fast, spread).exp(), normal(x, slow, spread).exp());
            (hit_rate * hit + (1.0 - hit_rate) * miss).ln()
        });
        let prior = trials(hit_rate, 1.0, 1.0)
            + normal(fast, 20f64.ln(), 1.0)
            + normal(slow, 100f64.ln(), 1.0)
            + normal(spread, 0.0, 0.5);
        (prior + rows.sum::<f64>(), [hit_rate, fast.exp(), slow.exp(), spread])
    })
}

/// The missing 9 units are shared in proportion to the meters' variances.
pub fn parts() -> [f64; 3] {
    [(42.0, 16.0), (31.0, 4.0), (18.0, 1.0)].map(|(read, variance)| read + 9.0 * variance / 21.0)
}

/// The shares have a Dirichlet posterior, and the car's part of car and bus a beta one.
pub fn poll() -> [f64; 5] {
    let answers = cells("poll", 0);
    let counts = ["bike", "bus", "car", "walk"]
        .map(|label| answers.iter().filter(|answer| *answer == label).count() as f64);
    let [is_ahead] =
        means([(0.0, 1.0, 2000)], |[p]| (trials(p, counts[2], counts[1]), [f64::from(p > 0.5)]));
    let [bike, bus, car, walk] = counts.map(|count| (count + 1.0) / (answers.len() + 4) as f64);
    [bike, bus, car, walk, is_ahead]
}

pub fn prevalence() -> [f64; 2] {
    let sides = [(0.0, 0.2, 100), (0.6, 1.0, 25), (0.0, 0.12, 30)];
    means(sides, |[prevalence, sensitivity, false_alarm]| {
        let found = prevalence * sensitivity;
        let flagged = found + (1.0 - prevalence) * false_alarm;
        let prior = trials(prevalence, 0.0, 8.0)
            + trials(sensitivity, 45.0, 5.0)
            + trials(false_alarm, 6.0, 194.0);
        (prior + trials(flagged, 31.0, 369.0), [prevalence, found / flagged])
    })
}

/// Games tell only the differences from the last team's skill. The skills' average keeps its prior,
/// whose mean is 0.
pub fn ratings() -> [f64; 6] {
    let teams = ["Badgers", "Foxes", "Herons", "Otters", "Voles"];
    let code = |name: &String| teams.iter().position(|team| team == name).unwrap();
    let mut wins = [[0.0; 5]; 5];
    for (winner, loser) in cells("ratings", 0).iter().zip(&cells("ratings", 1)) {
        wins[code(winner)][code(loser)] += 1.0;
    }
    means([(-2.0, 5.0, 14); 4], |[a, b, c, d]| {
        let skill = [a, b, c, d, 0.0].map(|lead| lead - (a + b + c + d) / 5.0);
        let mut log_density = 0.0;
        for i in 0..5 {
            log_density += normal(skill[i], 0.0, 1.0);
            for j in 0..i {
                log_density += trials(sigmoid(skill[i] - skill[j]), wins[i][j], wins[j][i]);
            }
        }
        (log_density, [skill[0], skill[1], skill[2], skill[3], skill[4], sigmoid(a - b)])
    })
}

pub fn regression() -> [f64; 4] {
    let days = pairs("heating", 1, 2);
    means([(52.0, 68.0, 24), (-4.4, -2.2, 24), (2.0, 10.0, 24)], |[base, slope, noise]| {
        let rows = days.iter().map(|&(temp, gas)| normal(gas, base + slope * temp, noise));
        let prior = normal(base, 50.0, 30.0) + normal(slope, 0.0, 5.0) + normal(noise, 0.0, 10.0);
        (prior + rows.sum::<f64>(), [base, slope, noise, base - 8.0 * slope])
    })
}

/// Takes the soundings one at a time, and updates the means and covariances of those that are left.
pub fn river() -> [f64; 3] {
    let rows = pairs("river", 0, 1);
    let places = Vec::from_iter(rows.iter().map(|row| row.0).chain([21.0]));
    means([(-0.5, 3.0, 50), (-1.8, 1.8, 40)], |logs| {
        let ([reach, relief], n) = (logs.map(f64::exp), places.len());
        let entry = |i: usize, j: usize| {
            relief * relief * normal(places[i] - places[j], 0.0, reach).exp() * reach
                + 0.04 * f64::from(i == j)
        };
        let mut covariance =
            Vec::from_iter((0..n).map(|i| Vec::from_iter((0..n).map(|j| entry(i, j)))));
        let mut mean = vec![3.0; n];
        let mut log_density = normal(logs[0], 5f64.ln(), 0.5) + normal(logs[1], 0.0, 0.5);
        for (k, &(_, depth)) in rows.iter().enumerate() {
            let (column, gap) = (covariance[k].clone(), depth - mean[k]);
            log_density += normal(gap, 0.0, column[k].sqrt());
            for i in k + 1..n {
                let gain = column[i] / column[k];
                mean[i] += gain * gap;
                covariance[i]
                    .iter_mut()
                    .zip(&column)
                    .for_each(|(entry, other)| *entry -= gain * other);
            }
        }
        (log_density, [reach, relief, mean[n - 1]])
    })
}

pub fn schools() -> [f64; 2] {
    let schools = pairs("schools", 1, 2);
    means([(-16.0, 24.0, 40), (0.0, 100.0, 500)], |[mu, tau]| {
        let rows = schools.iter().map(|&(y, sigma)| normal(y, mu, tau.hypot(sigma)));
        let prior = normal(mu, 0.0, 5.0) - (tau * tau / 25.0).ln_1p();
        (prior + rows.sum::<f64>(), [mu, tau])
    })
}

pub fn sensor() -> [f64; 2] {
    let readings = pairs("sensor", 0, 1);
    means([(8.0, 17.0, 90), (0.0, 9.0, 90)], |[level, noise]| {
        let rows = readings.iter().map(|&(reading, limit)| match reading < limit {
            true => normal(reading, level, noise),
            false => libm::erfc((limit - level) / (noise * SQRT_2)).ln(),
        });
        (normal(level, 10.0, 2.0) + normal(noise, 0.0, 2.0) + rows.sum::<f64>(), [level, noise])
    })
}

/// `a - b - luck` has variance 22 and is known to be positive. Its covariance with `a` is 9.
pub fn skill() -> [f64; 2] {
    let shift = 9.0 * (2.0 / (22.0 * PI)).sqrt();
    [10.0 + shift, 10.0 - shift]
}

/// A Kalman filter for the position at each speed.
pub fn tracking() -> [f64; 2] {
    let fixes = numbers("tracking", 1);
    means([(0.0, 3.0, 100)], |[speed]| {
        let (mut log_density, mut position, mut variance) = (normal(speed, 1.0, 1.0), 0.0, 0.0f64);
        for &fix in &fixes {
            (position, variance) = (position + speed, variance + 0.25);
            log_density += normal(fix, position, (variance + 4.0).sqrt());
            let gain = variance / (variance + 4.0);
            (position, variance) = (position + gain * (fix - position), variance * (1.0 - gain));
        }
        (log_density, [speed, position])
    })
}
