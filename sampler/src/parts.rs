//! The part files that the shards of a run save, and merging those.
//!
//! A part file is the line `hkc-part VERSION LENGTH CHECKSUM`, and then `LENGTH` bytes of JSON
//! whose XXH64 is `CHECKSUM` in hexadecimal. Every later hkc must merge parts of version 1, so a field
//! that is added to the JSON needs a default.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh64::xxh64;

use crate::Error;
use crate::data::Remarks;
use crate::flags::OutputFlags;
use crate::methods::{self, Part, Problem};
use crate::options::Method;
use crate::output::{Listing, Outputs, file, terminal};
use crate::program::Program;
use crate::shard::{MAX_SHARDS, Shard};
use crate::text::{cause, list, printable};

const MAGIC: &str = "hkc-part";
const FORMAT_VERSION: &str = "1";

#[derive(Serialize, Deserialize)]
struct PartFile {
    run: Settings,
    shard: Shard,
    remarks: Remarks,
    seconds: f64,
    work: Part,
}

/// What all the parts of one run have in common.
#[derive(Serialize, Deserialize)]
struct Settings {
    /// The hkc that wrote the part. Only the format's version decides what can be merged.
    version: String,
    listing: Listing,
    data_hash: u64,
    seed: u64,
    samples: Option<u64>,
    draws: Option<usize>,
    method: Method,
}

pub(crate) fn save(
    path: &Path,
    program: &Program,
    problem: &Problem,
    method: Method,
    listing: Listing,
    (work, seconds): (Part, f64),
) -> Result<(), Error> {
    let Problem { seed, samples, draws, shard, .. } = *problem;
    let version = env!("CARGO_PKG_VERSION").into();
    let run =
        Settings { version, listing, data_hash: program.data_hash, seed, samples, draws, method };
    let part = PartFile { run, shard, remarks: program.remarks.clone(), seconds, work };
    let body = serde_json::to_vec(&part).map_err(|error| Error::new(error.to_string()))?;
    let written = file::stage(path, |file| {
        writeln!(file, "{MAGIC} {FORMAT_VERSION} {} {:016x}", body.len(), xxh64(&body, 0))?;
        file.write_all(&body)
    });
    written?.commit()
}

fn load(path: &Path) -> Result<PartFile, String> {
    let unreadable = |error| format!("cannot be read: {}", cause(&error));
    let (mut file, mut bytes) = (std::fs::File::open(path).map_err(unreadable)?, Vec::new());
    file.by_ref().take(MAGIC.len() as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    if !MAGIC.as_bytes().starts_with(&bytes) {
        return Err("is not a part file; `--part FILE` writes those".into());
    }
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    let end = bytes.iter().position(|&byte| byte == b'\n').ok_or("is truncated")?;
    let (head, body) = (String::from_utf8_lossy(&bytes[..end]), &bytes[end + 1..]);
    match head.split(' ').collect::<Vec<_>>()[..] {
        [_, version, ..] if version != FORMAT_VERSION => Err(format!(
            "has format version {}, but this hkc reads version {FORMAT_VERSION}",
            printable(version)
        )),
        [_, _, length, _] if length.parse().is_ok_and(|length: usize| body.len() < length) => {
            Err(format!("is truncated: it has {} of {length} bytes", body.len()))
        }
        [_, _, _, sum] if u64::from_str_radix(sum, 16) == Ok(xxh64(body, 0)) => {
            serde_json::from_slice(body).map_err(|_| "is from another version of hkc".into())
        }
        _ => Err("is damaged: its checksum is wrong".into()),
    }
}

/// The flags of `hkc merge`.
#[derive(clap::Args, Clone, Debug)]
#[command(about = None, long_about = None)]
pub struct MergeFlags {
    /// The files that `--part` wrote, one for each shard, in any order
    #[arg(value_name = "PART", required = true, value_hint = clap::ValueHint::FilePath)]
    parts: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputFlags,
}

/// Combines the parts of one run, and prints the results or the error.
pub fn merge(flags: &MergeFlags) -> ExitCode {
    terminal::exit_status(merge_parts(flags)).into()
}

pub(crate) fn merge_parts(flags: &MergeFlags) -> Result<(), Error> {
    let outputs = Outputs::new(&flags.output, flags.parts.iter().map(PathBuf::as_path).collect())?;
    let mut parts: BTreeMap<u64, (String, PartFile)> = BTreeMap::new();
    for path in &flags.parts {
        let name = printable(&path.to_string_lossy());
        let part = load(path).map_err(|why| format!("{name} {why}"))?;
        if let Some((other_name, other)) = parts.values().next()
            && let Some(what) = difference(&part, other)
        {
            return Err(format!("{name} and {other_name} are of different runs: {what}").into());
        }
        let index = part.shard.index;
        if let Some((earlier, _)) = parts.insert(index, (name.clone(), part)) {
            return Err(format!("shard {index} is repeated, in {earlier} and in {name}").into());
        }
    }
    let count = parts.values().next().map_or(0, |(_, part)| part.shard.count.min(MAX_SHARDS));
    let missing = (0..count).filter(|index| !parts.contains_key(index));
    match list(missing.map(|index| format!("{index}/{count}")), 1000) {
        missing if missing.is_empty() => {}
        missing => return Err(format!("shards are missing; run only `--shard` {missing}").into()),
    }

    let (mut shared, mut seconds, mut works) = (None, 0f64, Vec::new());
    for (_, part) in parts.into_values() {
        seconds = seconds.max(part.seconds);
        works.push(part.work);
        shared.get_or_insert((part.run, part.remarks));
    }
    let (run, remarks) = shared.ok_or(Error::usage("there are no parts to merge"))?;
    let mut outcome = methods::finish(works, run.seed, outputs.keep())?;
    outcome.summary.seconds.sample = seconds;
    remarks.add_to(&mut outcome.summary);
    outputs.write(&outcome, &run.listing)
}

fn difference(first: &PartFile, second: &PartFile) -> Option<String> {
    let (a, b) = (&first.run, &second.run);
    let same_kind = first.work.method() == second.work.method();
    let (our_count, their_count) = (first.shard.count, second.shard.count);
    let checks = [
        (a.listing.source == b.listing.source, "the models differ".into()),
        (a.data_hash == b.data_hash, "the data or the observation differs".into()),
        (a.listing.compiled == b.listing.compiled, "the model was compiled differently".into()),
        (a.seed == b.seed, format!("the seeds are {} and {}", a.seed, b.seed)),
        (
            our_count == their_count,
            format!("one is of {our_count} shards and one of {their_count}"),
        ),
        (a.samples == b.samples, "the numbers of samples (`-n`) differ".into()),
        (a.draws == b.draws, "`--draws-count` differs".into()),
        (a.method == b.method && same_kind, "the methods differ".into()),
    ];
    checks.into_iter().find(|(same, _)| !same).map(|(_, what)| what)
}
