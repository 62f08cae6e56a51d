//! The analysis of shapes: a model in, and the sizes of its results out.

use hkc_frontend::analysis::{Facts, Shapes, Size};
use hkc_frontend::ir::{Op, Operand, Program};

use crate::residual;

/// A size is a constant or a name, `=` if it is one size with neither, and `?` if it is ragged.
fn describe(program: &Program, shapes: &Shapes, array: Operand) -> String {
    let inputs = || program.inputs.iter().map(|input| (&input.name, input.leaves[0]));
    let of_input = |is_it: &dyn Fn(Operand) -> bool| {
        inputs().find(|(_, var)| is_it((*var).into())).map(|(name, _)| format!("size({name})"))
    };
    let size = |size: &Size| match *size {
        Size::Ragged => Some("?".into()),
        Size::Of(array, 0) => of_input(&|input| input == array.into()),
        Size::Of(..) => None,
        Size::Value(Operand::Var(var)) => of_input(&|input| shapes.is_size_of(var.into(), input))
            .or(program.vars[var].name.as_ref().map(ToString::to_string)),
        Size::Value(constant) => constant.nat().map(|count| count.to_string()),
    };
    let shape = shapes.shape(array, &program.vars);
    let sizes: Vec<String> = shape.0.iter().map(|each| size(each).unwrap_or("=".into())).collect();
    assert_eq!(shape.is_rectangular(), !sizes.contains(&"?".into()));
    format!("[{}]", sizes.join(", "))
}

const INPUTS: &str =
    "fn n nat: fn k nat: fn c bool: fn xs array(prob): fn rows array(array(real)):";

#[track_caller]
fn assert_shapes(model: &str, expected: &str) {
    let program = residual(&format!("{INPUTS} {model}"));
    let shapes = Facts::of(&program).shapes;
    let each = program.body.results.iter().map(|&result| describe(&program, &shapes, result));
    assert_eq!(each.collect::<Vec<_>>().join(" "), expected, "{model}");
}

#[test]
fn of_an_input_only_the_depth_is_known() {
    assert_shapes("(n, xs, rows, rows[k])", "[] [size(xs)] [size(rows), ?] [=]");
}

#[test]
fn nested_plates_are_rectangular() {
    assert_shapes(
        "plate _ of n: plate _ of size(xs): plate _ of 3: normal(0, 1)",
        "[n, size(xs), 3]",
    );
    assert_shapes("plate _ of n: do { x <~ normal(0, 1); return (x, xs) }", "[n] [n, size(xs)]");
    assert_shapes("do { m <~ plate _ of n: plate _ of k: normal(0, 1); return m[2] }", "[k]");
}

#[test]
fn a_size_that_follows_the_index_is_ragged() {
    assert_shapes("plate i of n: plate _ of i: plate _ of k: normal(0, 1)", "[n, ?, k]");
    assert_shapes("plate i of n: plate _ of k: plate _ of i + 1: normal(0, 1)", "[n, k, ?]");
    assert_shapes("plate i of n: plate _ of size(rows[i]): normal(0, 1)", "[n, ?]");
}

#[test]
fn a_size_may_be_computed_in_a_loop_and_not_change() {
    assert_shapes("plate _ of n: plate _ of k + 1: normal(0, 1)", "[n, =]");
    assert_shapes("plate _ of n: plate _ of n: plate _ of k + 1: normal(0, 1)", "[n, n, =]");
    assert_shapes("plate _ of n: plate _ of size(rows[k]): normal(0, 1)", "[n, =]");
}

#[test]
fn a_random_size_is_ragged_only_in_a_loop_that_draws_it() {
    assert_shapes("do { m <~ poisson(3); plate _ of n: plate _ of m: normal(0, 1) }", "[n, m]");
    let inner = "do { m <~ poisson(3); plate _ of k: plate _ of m + 1: normal(0, 1) }";
    assert_shapes(inner, "[k, =]");
    assert_shapes(&format!("plate _ of n: {inner}"), "[n, k, ?]");
}

#[test]
fn a_branch_keeps_the_sizes_on_which_its_arms_agree() {
    let grid = |rows, columns| format!("(plate _ of {rows}: plate _ of {columns}: normal(0, 1))");
    assert_shapes(&format!("if c: {} else: {}", grid("n", "k"), grid("n", "3")), "[n, =]");
    assert_shapes(&format!("{} <|> {}", grid("n", "k"), grid("3", "k")), "[=, k]");
    assert_shapes(&format!("if c: {} else: return rows", grid("n", "k")), "[=, ?]");
}

#[test]
fn a_branch_in_a_loop_is_ragged_if_its_choice_changes() {
    let [short, long] = ["2", "k"].map(|size| format!("(plate _ of {size}: normal(0, 1))"));
    assert_shapes(&format!("plate i of n: if c: {short} else: {long}"), "[n, =]");
    assert_shapes(&format!("plate i of n: if i < 3: {short} else: {long}"), "[n, ?]");
    assert_shapes(&format!("plate i of n: ({short} <|> {long})"), "[n, ?]");
}

#[test]
fn a_literal_is_rectangular_if_its_elements_agree() {
    assert_shapes("([[n, k], [k, n], [n, n]], [[n], [n, k]])", "[3, 2] [2, ?]");
    assert_shapes("([xs, xs], [rows[0], rows[1]])", "[2, size(xs)] [2, ?]");
}

#[test]
fn a_dirichlet_draw_is_as_long_as_its_concentrations() {
    assert_shapes("plate _ of n: dirichlet(xs)", "[n, size(xs)]");
    assert_shapes("plate _ of n: dirichlet([1, 2, 3])", "[n, 3]");
}

#[test]
fn a_state_keeps_a_size_that_no_step_changes() {
    let chain = |size| format!("chain s from xs of n: return (s, array i of {size}: 2 * s[i])");
    assert_shapes(&chain("size(s)"), "[n, size(xs)] [size(xs)]");
    assert_shapes(&chain("size(xs)"), "[n, size(xs)] [size(xs)]");
    assert_shapes(&chain("size(s) + 1"), "[n, ?] [=]");
    assert_shapes(&chain("k"), "[n, ?] [=]");
}

#[test]
fn states_that_swap_keep_only_a_size_that_they_share() {
    let swap = |start| format!("chain s from {start} of n: match s: (a, b): return (a, (b, a))");
    assert_shapes(&swap("([n, k], [k, n])"), "[n, 2] [2] [2]");
    assert_shapes(&swap("([n, k], [k])"), "[n, ?] [=] [=]");
    // The first is withdrawn only once the second has been.
    let feed = "chain s from (xs, xs) of n: match s: (a, b): return (a, (b, array _ of k: b[0]))";
    assert_shapes(feed, "[n, ?] [=] [=]");
}

#[test]
fn an_index_is_inside_the_arrays_whose_size_it_counts_to() {
    let program = residual(&format!(
        "{INPUTS} do {{ m <~ plate _ of n: dirichlet(xs);
           plate i of n: do {{ z <~ categorical(xs); return (m[i][z], xs[i]) }} }}"
    ));
    let (shapes, mut inside) = (Shapes::of(&program), Vec::new());
    program.body.for_each_statement(&mut |statement| {
        if let Op::Index(array, position) = statement.op {
            inside.push(shapes.is_inside(position, array));
        }
    });
    assert_eq!(inside, [true, true, false]);
}
