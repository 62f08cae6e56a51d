use crate::{Folder, mean};

#[test]
fn lines_have_weights_and_skip_rejections() {
    let model = "do { x <~ normal(0, 1); let true = x * x * x > x; weight(x * x, return x) }";
    let text = Folder::new().out(&format!("hkc run -e '{model}' --no-simplify --stream -n 500"));
    assert_eq!(text.lines().count(), 500);
    for (weight, x) in text.lines().map(|line| line.split_once('\t').unwrap()) {
        let (weight, x): (f64, f64) = (weight.parse().unwrap(), x.parse().unwrap());
        assert!(x.powi(3) > x && (weight / (x * x) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn a_closed_pipe_ends_the_stream_quietly() {
    let ran =
        Folder::new().shell("hkc run -e 'return (1, [true], ())' --stream -w --seed 1 | head -2");
    assert_eq!((ran.status, &*ran.out, &*ran.err), (Some(0), &*"(1, [true], ())\n".repeat(2), ""));
}

#[test]
fn dropping_unequal_weights_warns() {
    let ran = Folder::new()
        .shell("hkc run -e 'do { x <~ random; weight(2 + sin(x), return x) }' -w -n 9");
    assert!(ran.err.contains("the weights differ"), "{}", ran.err);
}

#[test]
fn a_transition_kernel_makes_a_chain() {
    let folder = Folder::new();
    folder.write(
        "count.hk",
        "fn steps array(nat): fn s pair(nat, array(nat)): return (fst(s) + steps[1], [fst(s)])",
    );
    let chain =
        "hkc run -e 'return (1, [7, 7])' --transition-kernel count.hk --set steps=[0,2] -n 3";
    assert_eq!(folder.out(chain), "(1, [7, 7])\n(3, [1])\n(5, [3])\n");

    // The stationary distribution has mean 2.
    folder.write("decay.hk", "fn x real: normal(x / 2 + 1, 1)");
    let text = folder.out("hkc run -e 'return 0' --transition-kernel decay.hk -n 5000 --seed 1");
    assert!((mean(&Vec::from_iter(text.lines().map(|x| x.parse().unwrap()))) - 2.0).abs() < 0.15);
    folder.refuses(
        "hkc run -e 'return (1, 2)' --transition-kernel decay.hk",
        1,
        "cannot take the state",
    );
}
