//! The gradient that NUTS is given, against finite differences of its log density.

use hkc::{Data, Model, Value};

const STEP: f64 = 1e-6;

/// Says where they differ. A model that has no gradient passes.
pub fn check(model: &str, observed: &str) -> Result<(), String> {
    let data = Data::new().observe(observed.parse::<Value>().map_err(|error| error.to_string())?);
    let sampler = Model::new(model).and_then(|model| model.sampler(&data));
    let mut sampler = sampler.map_err(|error| error.to_string())?;
    let Ok(dimension) = sampler.dimension() else { return Ok(()) };
    let (mut gradient, mut ignored) = (vec![0.0; dimension], vec![0.0; dimension]);
    for phase in [0.3, 2.0, 4.4] {
        let at: Vec<f64> = (0..dimension).map(|k| 0.9 * (1.7 * k as f64 + phase).sin()).collect();
        let height = sampler.log_density(&at, &mut gradient).map_err(|error| error.to_string())?;
        for k in (0..dimension).filter(|_| height.abs() < 1e4) {
            let [ahead, behind] = [STEP, -STEP].map(|step| {
                let mut moved = at.clone();
                moved[k] += step;
                sampler
                    .log_density(&moved, &mut ignored)
                    .map_or(f64::NAN, |other| (other - height) / step)
            });
            // Near a kink or a jump the two sides differ, and anything between them will do.
            let slack = 1e-3 * (1.0 + ahead.abs());
            if !(ahead.min(behind) - slack..=ahead.max(behind) + slack).contains(&gradient[k]) {
                return Err(format!("at {at:?}, slope {k} is {}, not {ahead}", gradient[k]));
            }
        }
    }
    Ok(())
}
