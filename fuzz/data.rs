//! Any bytes are a table or a JSON object that binds without NaN, or get a printable message.
#![no_main]

use hkc_runtime::interface::{Constructor, Named, Shape};
use hkc_sampler::{Data, Decimal};

fn shape(code: u8) -> Shape {
    let array = |element| Shape::Array(Box::new(element));
    let constructor = |name: &str, fields| Constructor { name: name.into(), fields };
    match code % 8 {
        0 => array(Shape::Real),
        1 => array(Shape::Nat),
        2 => array(Shape::Bool),
        3 => array(array(Shape::Prob)),
        4 => array(Shape::Pair(Box::new(Shape::Int), Box::new(Shape::Unit))),
        5 => array(Shape::Sum {
            name: "maybe(real)".into(),
            constructors: vec![constructor("nothing", vec![]), constructor("just", vec![Shape::Real])],
        }),
        6 => Shape::Nat,
        _ => Shape::Real,
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, contents)) = bytes.split_first() else { return };
    let data = Data::new().contents("data", contents);
    let data = match choice >> 6 {
        2 => data.decimal(Decimal::Point),
        3 => data.decimal(Decimal::Comma),
        _ => data,
    };
    let inputs = [("x", choice), ("y", choice >> 3)]
        .map(|(name, code)| Named { name: name.into(), shape: shape(code) });
    match data.resolve(&inputs, None) {
        Ok(values) => assert!(!format!("{values:?}").contains("NaN")),
        Err(error) => assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n')),
    }
});
