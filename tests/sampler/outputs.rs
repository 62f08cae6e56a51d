use crate::{Folder, OBSERVED, mean};

#[test]
fn draws_follow_the_posterior() {
    let folder = Folder::new();
    for method in ["importance -n 4000", "smc -n 4000", "nuts -n 1000"] {
        folder.out(&format!("hkc run {OBSERVED} --method {method} --draws draws.csv"));
        let text = folder.read("draws.csv");
        assert!(text.lines().next().unwrap().ends_with("mu,tau"));
        let mu = text.lines().skip(1).map(|line| line.rsplit(',').nth(1).unwrap().parse().unwrap());
        assert!((mean(&Vec::from_iter(mu)) - 4.397).abs() < 0.5, "{method}");
    }
}

#[test]
fn many_draws_need_no_more_memory_than_the_samples_behind_them() {
    // Held whole, these draws would fill 8 GB. The reader leaves early, which ends the run.
    let run = "hkc run -e 'plate i of 100: normal(0, 1)' -n 1000 --method importance --threads 1 \
               --draws /dev/stdout --draws-count 1e7";
    let lines = Folder::new().shell(&format!("ulimit -v 4000000; {run} | head -n 5000")).out;
    assert_eq!(lines.lines().count(), 5000);
}

#[test]
fn stan_csv_has_a_file_for_each_chain() {
    let folder = Folder::new();
    folder
        .out(&format!("hkc run {OBSERVED} --method nuts -n 400 --draws d.csv --draws-format stan"));
    let text = folder.read("d_2.csv");
    let header = text.lines().find(|line| !line.starts_with('#')).unwrap();
    assert!(header.starts_with("lp__,") && header.ends_with(",mu,tau"), "{header}");
}

#[test]
fn names_stay_text_in_the_report() {
    let folder = Folder::new();
    folder.write(
        "<i>.hk",
        "# </pre><script>\nfn team array(nat): do { x <~ normal(team[0], 1); return (x, x < 1) }",
    );
    folder.write("teams.csv", "team\n<script>\n<img>\n");
    folder.out("hkc run '<i>.hk' --data teams.csv --report page.html");
    let page = folder.read("page.html");
    assert!(["<script", "<img", "<i>", "NaN"].iter().all(|tag| !page.contains(tag)));
    assert!(
        ["1 = &lt;script&gt;", "Marginals", "Pairs", "As compiled"]
            .iter()
            .all(|text| page.contains(text))
    );
}

#[test]
fn each_method_has_its_diagnostics_in_the_report() {
    let folder = Folder::new();
    let titles = ["Weights", "Runs", "Traces"];
    for (method, own) in ["importance -n 2000", "smc -n 2000", "nuts -n 200"].iter().zip(titles) {
        folder.out(&format!("hkc run {OBSERVED} --method {method} --report page.html"));
        let page = folder.read("page.html");
        for title in titles {
            assert_eq!(page.contains(&format!("<h2>{title}<")), title == own, "{method}: {title}");
        }
        assert!(!page.contains("NaN"), "{method}");
    }
}

#[test]
fn outputs_harm_no_file() {
    let folder = Folder::new();
    let run = format!("hkc run {OBSERVED} --method importance");
    folder.refuses(&format!("{run} --draws ./schools.csv"), 1, "it is the input schools.csv");
    folder.refuses(&format!("{run} --report schools.hk"), 1, "it is the input schools.hk");
    folder.refuses(&format!("{run} -n 1e14 --draws no/draws.csv"), 1, "folder does not exist");
    folder.refuses(&format!("{run} --draws a --report ./a"), 2, "the same file");
    let stan = "--method nuts -n 40 --draws a.csv --draws-format stan";
    folder.refuses(&format!("hkc run {OBSERVED} {stan} --report a_2.csv"), 2, "the same file");
    let piped = "hkc run schools.hk --data - --draws schools.csv <schools.csv";
    folder.refuses(piped, 1, "it is the input");
    folder.write("old.csv", "old");
    folder.refuses(
        &format!("trap '' XFSZ; ulimit -f 4; {run} --draws old.csv"),
        1,
        "cannot write old.csv",
    );
    // Here the signal kills it in the middle of writing.
    assert_ne!(folder.shell(&format!("ulimit -c 0 -f 4; {run} --draws old.csv")).status, Some(0));
    assert_eq!(folder.read("old.csv"), "old");
    assert_eq!(folder.out("ls -A"), "old.csv\nschools.csv\nschools.hk\n");
}

#[test]
fn ctrl_c_gives_the_summary_so_far() {
    // A second thread of samples shows that the handler is set and sampling has begun.
    let script = format!(
        "set -m; hkc run {OBSERVED} --method importance -n 1e14 --threads 8 --json &
         until [ $(ls /proc/$!/task | wc -l) -ge 8 ]; do sleep 0.05; done
         sleep 0.5; kill -INT $!; wait $!"
    );
    let json: serde_json::Value = serde_json::from_str(&Folder::new().out(&script)).unwrap();
    assert!(json["warnings"].to_string().contains("interrupted"));
    assert!((json["quantities"][0]["mean"].as_f64().unwrap() - 4.397).abs() < 1.5);
}

#[test]
fn a_long_array_shows_its_ends() {
    let table =
        Folder::new().out("hkc run -e $'xs <~ plate i of 100: normal(i, 1)\\nreturn xs' -n 1000");
    assert!(table.contains("xs[3] ") && table.contains("… 92 more") && !table.contains("xs[4] "));
}

#[test]
fn wrong_usage_has_its_own_status() {
    let folder = Folder::new();
    for flags in
        ["-n 0", "-n 1.5", "--threads 0", "--set sigma", "--stream --json", "--shard 2/2 --part p"]
    {
        folder.refuses(&format!("hkc run {OBSERVED} {flags}"), 2, "error");
    }
    assert!(folder.out("hkc completions bash").contains("--observe"));
}

#[test]
fn limits_hold_in_a_small_address_space() {
    let (folder, limit) = (Folder::new(), "ulimit -v 600000;");
    folder.write("deep.hk", format!("return {}1{}", "(".repeat(100_000), ")".repeat(100_000)));
    folder.refuses(&format!("{limit} hkc run deep.hk"), 1, "nesting");
    folder.refuses(&format!("{limit} hkc run -e 'plate _ of 10^12: random'"), 1, "memory");
    assert!(folder.out(&format!("{limit} hkc run {OBSERVED} --threads 2")).contains("tau"));
}
