//! The `hkc` command, and snapshots of what it prints for each stage.

use std::io::Write;
use std::process::{Command, Output, Stdio};

const SCHOOLS: &str = "examples/schools.hk";
const WELLS: &str = "
fn dist array(real):
  a <~ normal(0, 1)
  b <~ normal(0, 1)
  y <~ plate i of size(dist): bernoulli(sigmoid(a + b * dist[i] / 100))
  return (y, (a, b))";

fn hkc(arguments: &[&str], input: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hkc"));
    command.args(arguments).current_dir(env!("CARGO_MANIFEST_DIR"));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    child.wait_with_output().unwrap()
}

pub fn printed(arguments: &[&str], input: &str) -> String {
    let output = hkc(arguments, input);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn summary(arguments: &[&str], input: &str) -> serde_json::Value {
    let arguments =
        [&["run"], arguments, &["--json", "--seed", "1", "--method", "importance"]].concat();
    let mut summary: serde_json::Value = serde_json::from_str(&printed(&arguments, input)).unwrap();
    summary["seconds"].take();
    summary
}

#[test]
fn the_schools_have_their_known_evidence_on_any_number_of_threads() {
    let run = |threads| {
        summary(
            &[SCHOOLS, "--data", "examples/schools.csv", "--observe", "y", "--threads", threads],
            "",
        )
    };
    let one = run("1");
    assert_eq!(one, run("2"));
    let (found, error) =
        (one["log_evidence"].as_f64().unwrap(), one["log_evidence_se"].as_f64().unwrap());
    assert!(error < 0.01 && (found + 31.311347).abs() < 5.0 * error, "{found} ± {error}");
}

#[test]
fn printed_programs_chain_through_pipes() {
    let conditioned = printed(&["disintegrate", "examples/borel.hk"], "");
    assert_eq!(printed(&["check", "-"], &conditioned), "real -> measure(pair(real, real))\n");
    let fixed = printed(&["specialize", "-", "--set", "t=2"], &conditioned);
    assert_eq!(fixed, printed(&["disintegrate", "examples/borel.hk", "--observe", "2"], ""));
    let normalized = summary(&["-"], &printed(&["normalize", "-"], &fixed));
    assert!(normalized["log_evidence"].as_f64().unwrap().abs() < 0.02);
    assert!((normalized["quantities"][0]["mean"].as_f64().unwrap() - 1.0 / 3.0).abs() < 0.005);

    let density = printed(
        &["density", "-e", "do { x <~ uniform(0, 1); y <~ uniform(0, 1); return x + y }"],
        "",
    );
    let value = summary(&["-", "--set", "t=0.25"], &density)["value"].as_f64().unwrap();
    assert!((value - 0.25).abs() < 1e-8, "{value}");
}

#[test]
fn the_exit_status_tells_faults_from_wrong_usage() {
    let status = |arguments: &[&str]| hkc(arguments, "").status.code();
    assert_eq!(status(&["run", "-e", "normal(0,"]), Some(1));
    assert_eq!(status(&["run", "missing.hk"]), Some(1));
    assert_eq!(status(&["run", SCHOOLS]), Some(1));
    assert_eq!(status(&["run", "-e", "fn f real -> real: f(1)"]), Some(1));
    assert_eq!(status(&["run", "-e", "normal(0, 1)", "--observe", "1"]), Some(1));
    assert_eq!(status(&["run"]), Some(2));
    assert_eq!(status(&["run", SCHOOLS, "-n", "many"]), Some(2));
    assert_eq!(
        status(&["dump", "asm", SCHOOLS, "--target", "riscv64gc-unknown-linux-gnu"]),
        Some(2)
    );
}

#[test]
fn the_core_program() {
    insta::assert_snapshot!(printed(&["dump", "core", "examples/borel.hk"], ""));
}

#[test]
fn a_rejection_is_a_select() {
    insta::assert_snapshot!(printed(&["dump", "ssa", "examples/skill.hk", "--no-simplify"], ""));
}

#[test]
fn plates_stay_loops_and_the_data_is_prepared_in_setup() {
    insta::assert_snapshot!(printed(
        &["dump", "ssa", SCHOOLS, "--conditioned", "--no-simplify"],
        ""
    ));
}

#[test]
fn a_logistic_likelihood_takes_few_logs() {
    insta::assert_snapshot!(printed(
        &["dump", "ssa", "-", "--conditioned", "--no-simplify"],
        WELLS
    ));
}

#[test]
fn its_gradient_makes_lanes_of_the_rows() {
    insta::assert_snapshot!(printed(&["dump", "ssa", "-", "--conditioned", "--gradient"], WELLS));
}

#[test]
fn only_recursion_runs_lane_by_lane() {
    let model = "
def rec flips(p prob, n nat) measure(nat):
  stop <~ bernoulli(p)
  if stop: return n else: flips(p, n + 1)
p <~ uniform(0.5, 1)
n <~ flips(p, 0)
normal(n, 1)";
    insta::assert_snapshot!(printed(&["dump", "ssa", "-", "--no-simplify"], model));
}

#[test]
fn both_architectures_compile_from_any_host() {
    for (target, instruction) in
        [("x86_64-unknown-linux-gnu", "mulpd"), ("aarch64-unknown-linux-gnu", "fmul")]
    {
        for kernel in ["--no-simplify", "--gradient"] {
            let listing =
                printed(&["dump", "asm", "-", "--conditioned", kernel, "--target", target], WELLS);
            assert!(listing.contains(instruction), "{listing}");
        }
    }
    assert!(printed(&["dump", "clif", SCHOOLS], "").contains("f64x2"));
}

/// Reads the listing and runs nothing, since some CPUs forgive an unaligned operand.
#[test]
fn no_baseline_instruction_needs_aligned_data() {
    // Moves that take any address, and instructions that read one word.
    const SAFE: [&str; 10] = [
        "movups",
        "movupd",
        "movdqu",
        "movsd",
        "movq",
        "movddup",
        "pinsrq",
        "pextrq",
        "cvtsi2sdq",
        "movhps",
    ];
    let terms = [
        "if a < x[i]: a * y[i] else: b",
        "if x[i] <= a: b else: a * a",
        "if x[i] == y[i]: a else: b",
        "min(x[i], a) + max(b, y[i])",
        "abs(x[i]) * a - y[i] / b",
        "sqrt(abs(x[i] * a)) - b * y[i]",
        "if k[i] < 2 || k[i] == 5: a * k[i] else: b + floor(y[i])",
    ];
    let weighted = terms.map(|term| {
        format!(
            "fn x array(real): fn y array(real): fn k array(nat):
               a <~ normal(0, 1)
               b <~ cauchy(0, 1)
               _ <~ plate i of size(x): factor(exp({term}))
               return (a, b)"
        )
    });
    // Their guards compare a row of data that nothing else reads, which Cranelift would fold.
    let censored = ["exponential(a * b)", "lognormal(a, b)", "weibull(a, b)"].map(|family| {
        format!(
            "fn limit array(prob):
               a <~ half_normal(3)
               b <~ gamma(3, 1)
               y <~ plate i of size(limit): do {{ z <~ {family}; return min(z, limit[i]) }}
               return (y, (a, b))"
        )
    });
    let mut vector_loads = 0;
    let models = weighted.iter().map(|model| (model, None));
    for (model, flag) in models.chain(censored.iter().map(|model| (model, Some("--conditioned")))) {
        for role in [&[][..], &["--gradient"]] {
            let dump = ["dump", "asm", "-", "--target", "x86_64-unknown-linux-gnu"];
            let listing = printed(&[&dump, role, flag.as_slice()].concat(), model);
            // Cranelift aligns its own constants.
            let reads_data = |line: &&str| line.contains("(%r") && !line.contains("(%rip)");
            for line in listing.lines().filter(|line| line.contains("%xmm")).filter(reads_data) {
                let mnemonic = line.split_whitespace().next().unwrap();
                let is_scalar = mnemonic.ends_with("sd") && !mnemonic.starts_with('p');
                assert!(is_scalar || SAFE.contains(&mnemonic), "{model}\ncompiles to {line}");
                vector_loads += usize::from(SAFE[..3].contains(&mnemonic));
            }
        }
    }
    assert!(vector_loads > 100, "the listings show only {vector_loads} vector moves");
}

#[test]
fn an_unsupported_target_is_refused_with_the_reason() {
    let targets = [
        ("aarch64_be-unknown-linux-gnu", "little-endian"),
        ("riscv64gc-unknown-linux-gnu", "architectures"),
        ("i686-unknown-linux-gnu", "architectures"),
        ("aarch64-apple-darwin", "Linux"),
        ("x86_64-pc-windows-msvc", "Linux"),
        ("x86_64-unknown-freebsd", "Linux"),
        ("x86_64-unknown-linux-gnu-macho", "ELF"),
        ("x86_64", "Linux"),
        ("x86_64-unknown-linux-gnux32", "64-bit pointers"),
        ("aarch64-unknown-linux-gnu_ilp32", "64-bit pointers"),
        ("aarch64-linux-android", "`gnu` and `musl`"),
        ("pdp11", "unrecognized architecture"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let object = folder.path().join("model.o");
    for (triple, reason) in targets {
        let output = hkc(&[SCHOOLS, "--target", triple, "-o", object.to_str().unwrap()], "");
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{triple}: {message}");
        assert!(message.contains(triple) && message.contains(reason), "{message}");
        assert!(!object.exists());
    }
}
