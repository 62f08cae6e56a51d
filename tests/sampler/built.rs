use crate::{Folder, HKC, OBSERVED};

const STRICT: &str = "-std=c99 -Wall -Wextra -pedantic -Werror -I.";
const FLAGS: &str = "--method importance -n 5000 --seed 1";

#[test]
fn an_executable_prints_what_run_prints() {
    let folder = Folder::new();
    folder.out("hkc schools.hk -o './-a $(sampler)' && mv ./-a* sampler");
    for flags in ["--data schools.csv --observe y", "--set sigma=[1,2]"] {
        let expected = folder.out(&format!("hkc run schools.hk {flags} {FLAGS}"));
        assert_eq!(folder.out(&format!("PATH= ./sampler {flags} {FLAGS}")), expected);
    }
    assert!(folder.out("./sampler --help").contains("array(prob)"));
    folder.refuses("./sampler", 1, "`sigma`");
    folder.refuses("./sampler --bogus", 2, "--bogus");
    folder.out("./sampler --set sigma=[1] --stream | head -1");
}

#[test]
fn values_can_be_fixed_when_building() {
    let folder = Folder::new();
    let expected = folder.out(&format!("hkc run {OBSERVED} --method importance -n 5000"));
    folder.out("hkc schools.hk --data schools.csv --observe y -o fixed && rm schools.*");
    assert_eq!(folder.out(&format!("./fixed {FLAGS}")), expected);
    folder.refuses("./fixed --set sigma=[1]", 1, "was fixed when this sampler was built");
}

#[test]
fn a_model_without_a_disintegration_still_builds() {
    let folder = Folder::new();
    folder.write("m.hk", "x <~ normal(0, 1)\nreturn (x + sin(3 * x) * exp(x), x)");
    folder.out("hkc m.hk -o m && ./m -n 100");
    folder.refuses("./m --observe 1", 1, "m.hk:2");
}

#[test]
fn an_executable_says_why_no_sample_has_weight() {
    let folder = Folder::new();
    let row = "do { x <~ normal(0, 1); z <~ normal(0, 3); return mod(floor(abs(sin(x * z) * (x + z))), 1009) }";
    folder.write("m.hk", format!("y <~ plate _ of 2:\n  {row}\nreturn (y, 0)"));
    folder.out("hkc m.hk -o m");
    folder.refuses(&format!("./m --observe [1,1009] {FLAGS}"), 1, "the evidence is zero: row 1 ");
    folder.refuses(
        &format!("./m --observe [1,1000] {FLAGS}"),
        1,
        "could not solve this expression",
    );
}

#[test]
fn an_executable_can_carry_a_transition_kernel() {
    let folder = Folder::new();
    folder.write("start.hk", "return 1");
    folder.write("step.hk", "fn by nat: fn n nat: return n * by");
    let chain =
        folder.out("hkc start.hk --transition-kernel step.hk -o walk; ./walk --set by=3 -n 3");
    assert_eq!(chain, "1\n3\n9\n");
}

#[test]
fn what_is_missing_is_named() {
    let folder = Folder::new();
    folder.refuses(
        &format!("PATH= '{HKC}' schools.hk -o sampler"),
        1,
        "the linker `cc` was not found",
    );
    folder.refuses("hkc schools.hk -o schools.hk", 1, "it is the input");
    folder.refuses("hkc schools.hk -o libx.a -F 'a b'", 2, "C identifier");
    let (other, machine) =
        if cfg!(target_arch = "x86_64") { ("aarch64", 183) } else { ("x86_64", 62) };
    let cross = format!("hkc schools.hk --target {other}-unknown-linux-gnu");
    folder.refuses(&format!("{cross} -o sampler"), 1, "hkc runtime -o");
    assert_eq!(folder.out("ls"), "schools.csv\nschools.hk\n");
    folder.out(&format!("{cross} -o cross.o"));
    assert_eq!(std::fs::read(folder.path("cross.o")).unwrap()[18], machine);
}

#[test]
fn the_c_example_runs_from_a_shared_library() {
    let folder = Folder::new();
    folder.copy(&["examples/embed-c/main.c"]);
    folder.out(&format!("hkc schools.hk -o libschools.so && cc {STRICT} main.c -L. -lschools -lm"));
    let expected = "mu: mean 4, sd 3\ntau: mean 4, sd 3\ncoaching helps with probability 0.9\n";
    assert_eq!(folder.out("LD_LIBRARY_PATH=. ./a.out"), expected);
}

#[test]
fn two_models_link_into_one_c_program() {
    let folder = Folder::new();
    folder.copy(&[
        "tests/sampler/c/test.c",
        "tests/sampler/c/normal.hk",
        "tests/sampler/c/shapes.hk",
    ]);
    folder.out(&format!(
        "hkc normal.hk --no-simplify -o libnormal.a && hkc shapes.hk --no-simplify -o shapes.o
         cc {STRICT} test.c shapes.o libnormal.a -lpthread -ldl -lm"
    ));
    let ran = folder.shell("./a.out");
    assert_eq!((ran.status, &*ran.out, &*ran.err), (Some(0), "", ""));
}
