//! Expectations whose integrals reach beyond the range of a double.

use hkc::{Data, Model, Value};

#[test]
fn narrow_peaks_and_far_tails_are_integrated() {
    let cases = [
        (
            "expect x <~ normalize(do { m <~ laplace(0, 100); observe(normal(m, 0.001), 37); return m }): x",
            37.0,
        ),
        ("expect k <~ do { rate <~ lognormal(0, 0.5); poisson(rate) }: k - 1", 0.125f64.exp_m1()),
        ("expect x <~ do { a <~ gamma(2, 1); uniform(0, a) }: x", 1.0),
        ("expect p <~ dirichlet([1, 2, 3]): p[0] - p[2]", -1.0 / 3.0),
    ];
    for (text, exact) in cases {
        let draw =
            Model::new(text).unwrap().sampler(&Data::new()).and_then(|mut sampler| sampler.draw());
        let Some(Value::Real(found)) = draw.unwrap().value else { panic!("{text} is a real") };
        assert!((found - exact).abs() < 1e-7, "{text} gives {found}");
    }
}
