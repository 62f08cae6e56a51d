//! The run flags, built samplers and C libraries, used as a person would use them.

#[cfg(feature = "aot")]
mod built;
#[cfg(feature = "aot")]
mod docs;
mod examples;
mod outputs;
mod shards;
mod streams;

use std::path::{Path, PathBuf};
use std::process::Command;

const HKC: &str = env!("CARGO_BIN_EXE_hkc");
const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const OBSERVED: &str = "schools.hk --data schools.csv --observe y --seed 1";

/// A scratch folder with the eight schools in it, and `hkc` on its path.
struct Folder(tempfile::TempDir);

struct Ran {
    status: Option<i32>,
    out: String,
    err: String,
}

impl Folder {
    fn new() -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        folder.copy(&["examples/schools.hk", "examples/schools.csv"]);
        folder
    }

    /// A folder that holds `examples/`, as the top of the repository does.
    fn with_examples() -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        std::fs::create_dir(folder.path("examples")).unwrap();
        for entry in std::fs::read_dir(Path::new(ROOT).join("examples")).unwrap() {
            let source = entry.unwrap().path();
            let copy = folder.path("examples").join(source.file_name().unwrap());
            if source.is_dir() {
                std::os::unix::fs::symlink(source, copy).unwrap();
            } else {
                std::fs::copy(source, copy).unwrap();
            }
        }
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn copy(&self, sources: &[&str]) {
        for source in sources.iter().map(|source| Path::new(ROOT).join(source)) {
            std::fs::copy(&source, self.0.path().join(source.file_name().unwrap())).unwrap();
        }
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn shell(&self, script: &str) -> Ran {
        let bin = Path::new(HKC).parent().unwrap().display();
        let mut command = Command::new("bash");
        command.args(["-euo", "pipefail", "-c", script]).current_dir(&self.0);
        let output = command
            .env("PATH", format!("{bin}:{}", std::env::var("PATH").unwrap()))
            .output()
            .unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
        Ran { status: output.status.code(), out, err }
    }

    /// The standard output of a script that must succeed.
    #[track_caller]
    fn out(&self, script: &str) -> String {
        let ran = self.shell(script);
        assert_eq!(ran.status, Some(0), "{script}\n{}", ran.err);
        ran.out
    }

    /// The summary that a script prints, without its timings.
    #[track_caller]
    fn json(&self, script: &str) -> serde_json::Value {
        let mut json: serde_json::Value =
            serde_json::from_str(&self.out(&format!("{script} --json"))).unwrap();
        json["seconds"].take();
        json
    }

    #[track_caller]
    fn refuses(&self, script: &str, status: i32, cause: &str) {
        let ran = self.shell(script);
        assert!(
            ran.status == Some(status) && ran.err.contains(cause),
            "{script}\n{:?} {}",
            ran.status,
            ran.err
        );
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
