//! The shapes of arrays in the SSA, and the lengths and index checks that they settle.

use crate::command::printed;
use crate::{assert_measure, summarize};

fn ssa(model: &str) -> String {
    printed(&["dump", "ssa", "-", "--no-simplify"], model)
}

fn index_checks(ssa: &str) -> usize {
    ssa.matches("is out of range").count()
}

#[test]
fn nested_plates_have_their_sizes_and_need_no_checks() {
    let ssa = ssa("fn n nat: fn k nat:
  m <~ plate _ of n: plate _ of k: normal(0, 1)
  return summate i from 0 to n: summate j from 0 to k: m[i][j]");
    assert_eq!(index_checks(&ssa), 0);
    insta::assert_snapshot!(ssa);
}

#[test]
fn a_state_that_keeps_its_size_needs_no_checks() {
    let model = |size: &str| {
        format!(
            "fn n nat: fn xs array(real):
  run <~ chain s from xs of n:
    z <~ normal(0, 1)
    return (z, array i of {size}: z * s[i])
  return snd(run)"
        )
    };
    assert_eq!(index_checks(&ssa(&model("size(xs)"))), 0);
    assert_ne!(index_checks(&ssa(&model("n"))), 0);
}

#[test]
fn a_random_row_of_a_matrix_is_summed_across_the_lanes() {
    let model = |columns: &str| {
        format!(
            "fn short array(real):
  m <~ plate i of 2: plate _ of {columns}: normal(i, 1)
  z <~ categorical([1, 3])
  return summate j from 0 to size(m[z]): m[z][j]"
        )
    };
    for (columns, is_ragged, mean) in
        [("size(short)", false, 8.25), ("size(short) + 1", false, 9.0), ("i + 3", true, 3.0)]
    {
        assert_eq!(ssa(&model(columns)).contains("per_lane"), is_ragged, "{columns}");
        assert_measure(&model(columns), 1.0, &[mean]);
    }
}

#[test]
fn rows_have_their_length_after_a_matrix_with_none() {
    let model = "fn short array(real):
  cube <~ plate i of 3: plate _ of i: plate _ of size(short) + 1: normal(1, 1)
  z <~ categorical([0, 1, 1])
  return (size(cube[z][0]), cube[z][0][11])";
    assert_measure(model, 1.0, &[12.0, 1.0]);
}

#[test]
fn an_index_past_a_row_still_fails() {
    for (index, size) in [("m[z][12]", "size 12"), ("m[z + 1][0]", "size 2")] {
        let model = format!(
            "fn short array(real):
  m <~ plate _ of 2: plate _ of size(short) + 1: normal(0, 1)
  z <~ categorical([1, 1])
  return {index}"
        );
        let message = summarize(&model, 1000).expect_err("the index is too large").to_string();
        assert!(message.contains(&format!("out of range for an array of {size}")), "{message}");
    }
}
