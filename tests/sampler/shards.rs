use crate::{Folder, OBSERVED, ROOT};

fn run_shards(folder: &Folder, run: &str) {
    folder.out(&format!("for i in 0 1 2; do {run} --shard $i/3 --part '{{}}.part'; done"));
}

#[test]
fn merged_shards_equal_one_run() {
    let folder = Folder::new();
    for flags in
        ["importance -n 30001", "importance -n 5", "nuts -n 400", "smc -n 2000", "auto -n 2000"]
    {
        let run = format!("hkc run {OBSERVED} --method {flags}");
        run_shards(&folder, &run);
        let merged = folder.json("hkc merge 2.part 0.part 1.part --draws merged.csv");
        assert_eq!(merged, folder.json(&format!("{run} --draws whole.csv")), "{flags}");
        assert!(folder.read("merged.csv") == folder.read("whole.csv"), "{flags}");
    }
}

#[test]
fn shards_agree_about_samples_that_fail() {
    let folder = Folder::new();
    folder.write("log.hk", "a <~ normal(3, 1)\nobserve(normal(log(a), 0.1), 1)\nreturn a");
    for flags in ["importance -n 30001", "smc -n 2000"] {
        let run = format!("hkc run log.hk --seed 1 --method {flags}");
        run_shards(&folder, &run);
        let merged = folder.json("hkc merge 2.part 0.part 1.part");
        assert!(merged["warnings"].to_string().contains("log.hk:2"), "{merged}");
        assert_eq!(merged, folder.json(&run), "{flags}");
    }
}

#[test]
fn merging_refuses_what_does_not_belong() {
    let folder = Folder::new();
    let run = format!("hkc run {OBSERVED} --method importance -n 3000");
    run_shards(&folder, &run);
    folder.refuses("hkc merge 1.part", 1, "run only `--shard` 0/3, 2/3");
    folder.refuses("hkc merge ?.part 1.part", 1, "shard 1 is repeated");
    let changed = |change: &str, cause| {
        folder.refuses(&format!("{change}; hkc merge 0.part 1.part other"), 1, cause);
    };
    changed("head -c 900 2.part >other", "other is truncated");
    changed("sed '2s/1/2/' 2.part >other", "other is damaged");
    changed("sed '1s/ 1 / 9 /' 2.part >other", "format version 9");
    changed("cp schools.csv other", "not a part file");
    let rerun = format!("{run} --shard 2/3 --part other");
    changed(&rerun.replace("--seed 1", "--seed 2"), "the seeds are 2 and 1");
    changed(&rerun.replace("3000", "3001"), "(`-n`) differ");
    changed(
        &format!("sed -i s/28/29/ schools.csv; {rerun}"),
        "the data or the observation differs",
    );
    changed(&format!("sed -i 's/(0, 5)/(0, 6)/' schools.hk; {rerun}"), "the models differ");
}

#[test]
fn each_rank_gets_its_own_file() {
    let folder = Folder::new();
    let run = format!("hkc run {OBSERVED} -n 1000 --method importance --shard auto --part run");
    folder.out(&format!("for i in 0 1; do SLURM_PROCID=$i SLURM_NTASKS=2 {run}; done"));
    assert_eq!(folder.json("hkc merge run.0 run.1")["samples"], 1000);
}

/// The parts were written by hkc 0.1.0, and must never be made again.
#[test]
fn parts_of_version_1_still_merge() {
    let folder = Folder::new();
    for method in ["importance", "nuts", "smc"] {
        let stored = format!("{ROOT}/tests/sampler/parts/{method}");
        let merged = folder.json(&format!("hkc merge '{stored}-0.part' '{stored}-1.part'"));
        let then = std::fs::read_to_string(format!("{stored}.json")).unwrap();
        let then: serde_json::Value = serde_json::from_str(&then).unwrap();
        assert_eq!((&merged["method"], &merged["samples"]), (&then["method"], &then["samples"]));
        let quantities = then["quantities"].as_array().unwrap();
        assert_eq!(quantities.len(), 2);
        for (position, quantity) in quantities.iter().enumerate() {
            for key in ["mean", "sd"] {
                let [now, then] =
                    [&merged["quantities"][position], quantity].map(|q| q[key].as_f64().unwrap());
                assert!((now - then).abs() < 1e-9, "{method}: the {key} was {then}, and is {now}");
            }
        }
    }
}

/// The stored part is shard 1 with nothing changed but the version of hkc, and so the checksum.
#[test]
fn the_parts_of_a_run_may_come_from_different_versions() {
    let folder = Folder::new();
    let stored = format!("{ROOT}/tests/sampler/parts/importance");
    let merge = |last| folder.json(&format!("hkc merge '{stored}-0.part' '{stored}-{last}.part'"));
    assert_eq!(merge("1-relabelled"), merge("1"));
}
