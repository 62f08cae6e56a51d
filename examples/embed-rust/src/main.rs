//! Two models inside a Rust program. `build.rs` compiles them, so the program holds no compiler.

use hkc_sampler::{Error, Method, Options};
use rand::SeedableRng;
use rand::rngs::StdRng;

mod schools {
    include!(concat!(env!("OUT_DIR"), "/schools.rs"));
}

mod meter {
    include!(concat!(env!("OUT_DIR"), "/meter.rs"));
}

fn main() -> Result<(), Error> {
    let mut generator = StdRng::seed_from_u64(1);

    let sigma = vec![15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0];
    let y = vec![28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0];
    let sampler = schools::Inputs { sigma }.observe(schools::Observation { y })?;
    let options = Options::new().method(Method::Importance).samples(400_000);
    let summary = sampler.seed_from(&mut generator).summarize(&options)?;
    println!("the mean effect of coaching is {:.1}", summary["mu"].mean);

    let inputs = meter::Inputs { load: 10.0, limit: Some(20.0) };
    let sampler = inputs.observe(meter::Observation { reading: 13.0 })?;
    let (mut total, mut moment) = (0.0, 0.0);
    for draw in sampler.seed_from(&mut generator).draws(100_000)? {
        if let Some(meter::Posterior { meter: meter::State::Drifted(drift), .. }) = draw.value {
            total += draw.log_weight.exp();
            moment += draw.log_weight.exp() * drift;
        }
    }
    println!("if the meter has drifted, it is by {:.1}", moment / total);
    Ok(())
}
