//! Choices and counts that are summed out of each row, in compiled code.

use hkc::{Data, Method, Model, Options, Sampler};

use crate::data;
use crate::gradients::check_differences;

fn simplified(text: &str, data: &Data) -> Sampler {
    let model = Model::new(text).unwrap_or_else(|error| panic!("{error}"));
    model.sampler(data).unwrap_or_else(|error| panic!("{error}"))
}

const HEAD: &str = "fn count array(nat): fn x array(real): fn hit array(bool):
    a <~ normal(0, 1)
    b <~ normal(0, 1)";

/// A Poisson count that is seen in part is a Poisson count, so both models have one density.
#[test]
fn a_summed_count_has_the_density_of_its_closed_form() {
    let rows = |row: &str| format!("{HEAD}\n    _ <~ plate i of 40: {row}\n    return a");
    let (rate, chance) = ("exp(a + x[i])", "sigmoid(b)");
    let summed = format!("do {{ n <~ poisson({rate}); observe(binomial(n, {chance}), count[i]) }}");
    let closed = format!("observe(poisson({rate} * {chance}), count[i])");
    let mut models = [summed, closed].map(|row| simplified(&rows(&row), &data()));
    for at in [[0.3, -0.4], [-9.0, 3.0], [5.0, -5.0], [9.2, 0.0], [9.2, -9.0], [20.0, -19.0]] {
        let [found, exact] = models.each_mut().map(|model| {
            let mut gradient = [0.0; 2];
            [model.log_density(&at, &mut gradient).unwrap(), gradient[0], gradient[1]]
        });
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-5 * b.abs().max(1.0);
        assert!(found.iter().zip(&exact).all(is_near), "at {at:?}: {found:?}, not {exact:?}");
    }
}

#[test]
fn sums_have_gradients() {
    for rows in [
        "z <~ plate _ of 40: bernoulli(sigmoid(b));
         n <~ plate i of 40: poisson(if z[i]: exp(a) else: 0);
         plate i of 40: observe(poisson(n[i] * exp(b)), count[i])",
        "plate i of 40: do { n <~ geometric(sigmoid(a)); observe(student_t(3, n * b, 1), x[i]) }",
        "z <~ plate i of 5: if hit[i]: return true else: bernoulli(sigmoid(a));
         plate i of size(x): observe(cauchy(if z[count[i]]: b else: 0, 1), x[i])",
    ] {
        let text = format!("{HEAD}\n    do {{ {rows}; return a }}");
        assert_eq!(check_differences(simplified(&text, &data()), &text), 2);
    }
}

/// The animals that were missed are a Poisson count of their own.
#[test]
fn every_method_draws_the_counts_that_are_returned() {
    let text = "fn y array(nat): fn rate array(prob):
        p <~ beta(200000, 200000)
        n <~ plate i of size(y): poisson(rate[i] / complement(p))
        _ <~ plate i of size(y): observe(binomial(n[i], if i == 0: p else: 1e-9), y[i])
        return n";
    let data = Data::new().set("y", vec![3_u64, 0]).set("rate", vec![2.0, 5000.0]);
    let model = simplified(text, &data);
    for method in [Method::Importance, Method::Nuts, Method::Smc] {
        let options = Options::new().method(method).samples(1000).seed(1).threads(1);
        let summary = model.summarize(&options).unwrap();
        let exact = [(5.0, 2_f64.sqrt()), (10_000.0, 101.2)];
        assert_eq!(summary.quantities.len(), 2);
        for (found, (mean, sd)) in summary.quantities.iter().zip(exact) {
            assert!((found.mean - mean).abs() < 0.2 * sd, "{method:?}: {found:?}");
            assert!((found.sd / sd - 1.0).abs() < 0.15, "{method:?}: {found:?}");
        }
    }
}
