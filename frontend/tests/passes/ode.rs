//! What `ode` leaves in the residual program.

use super::*;

const SPRING: &str = "fn k prob, times array(real):
    ode(fn t real, y array(real): [y[1], -k * y[0] + 0 * sqrt(y[0] + 2)], [1, 0], 0, times)";

#[test]
fn the_reference_evaluator_solves_it_as_written_simplified_and_read_back() {
    let read_back = residual(&print::program(&simplified(SPRING)));
    for program in [residual(SPRING), simplified(SPRING), read_back] {
        let states = &value_of(&program, &data("(4.0, [0.5, 3. real])")).unwrap()[0];
        assert_eq!(states.elements().len(), 2);
        for (state, time) in states.elements().iter().zip([0.5f64, 3.0]) {
            assert!((state.elements()[0].as_f64() - (2.0 * time).cos()).abs() < 1e-7);
        }
        let descending = value_of(&program, &data("(4.0, [3, 0.5. real])"));
        assert!(matches!(descending, Err(Failure::Fault(why)) if why.contains("descend")));
    }
}

#[test]
fn a_small_state_is_stepped_without_arrays() {
    let broadcast = "fn k real, times array(real):
        ode(fn t real, y array(real): k * y * (1 - y / sum(y)), [1, 2, 3], 0, times)";
    for model in [SPRING, broadcast] {
        let program = residual(model);
        assert_eq!(program.functions.len(), 1);
        for function in program.functions.values() {
            function.body.for_each_statement(&mut |statement| {
                let is_scalar = |out: &Var| program.vars[*out].ty.element().is_none();
                assert!(statement.outs.iter().all(is_scalar), "{}", print::program(&program));
            });
        }
    }
}
