//! Which share of a run this process does, as a flag or a launcher such as `mpirun` gives it.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

pub(crate) const MAX_SHARDS: u64 = 1_000_000;

/// The variables in which launchers give a process its rank and the number of ranks. MPI comes
/// first, since under `mpirun` inside a Slurm job every rank inherits the job's variables.
const LAUNCHERS: [[&str; 2]; 5] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"],
    ["SLURM_PROCID", "SLURM_NTASKS"],
    ["SLURM_PROCID", "SLURM_NPROCS"],
];

/// Share `index` of `count`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub index: u64,
    pub count: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ShardFlag {
    Auto,
    Given(Shard),
}

impl Shard {
    pub const WHOLE: Shard = Shard { index: 0, count: 1 };

    fn new(index: u64, count: u64) -> Result<Shard, String> {
        match count {
            _ if index >= count => {
                Err(format!("shards count from 0, so {index} is not one of {count}"))
            }
            ..=MAX_SHARDS => Ok(Shard { index, count }),
            _ => Err(format!("the limit is {MAX_SHARDS} shards")),
        }
    }

    /// The part's path. Ranks that share a command line must not share a file.
    pub fn file(self, pattern: &Path, flag: Option<ShardFlag>) -> PathBuf {
        match pattern.to_str() {
            Some(text) if text.contains("{}") => text.replace("{}", &self.index.to_string()).into(),
            _ if flag == Some(ShardFlag::Auto) => {
                pattern.with_added_extension(self.index.to_string())
            }
            _ => pattern.to_owned(),
        }
    }
}

impl FromStr for ShardFlag {
    type Err = String;

    fn from_str(text: &str) -> Result<ShardFlag, String> {
        match text.split_once('/').map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(index), Ok(count))) => Shard::new(index, count).map(ShardFlag::Given),
            None if text == "auto" => Ok(ShardFlag::Auto),
            _ => Err("expected I/N, as in 0/4, or auto".into()),
        }
    }
}

impl ShardFlag {
    pub fn resolve(self) -> Result<Shard, Error> {
        match self {
            ShardFlag::Given(shard) => Ok(shard),
            ShardFlag::Auto => from_launcher(|name| std::env::var(name).ok()?.parse().ok())
                .map_err(|why| Error::usage(format!("`--shard auto`: {why}"))),
        }
    }
}

/// The ranks of each task of a Slurm job array are numbered after those of the task before.
fn from_launcher(variable: impl Fn(&str) -> Option<u64>) -> Result<Shard, String> {
    let rank = LAUNCHERS.iter().find_map(|[rank, size]| variable(rank).zip(variable(size)));
    let array = |part| variable(&format!("SLURM_ARRAY_TASK_{part}"));
    let task = array("ID").zip(array("COUNT")).map(|(id, count)| {
        let offset = id.saturating_sub(array("MIN").unwrap_or(0));
        (offset / array("STEP").unwrap_or(1).max(1), count)
    });
    if rank.is_none() && task.is_none() {
        return Err(
            "no rank is set; start this with mpirun, srun or a job array, or give I/N".into()
        );
    }
    let ((rank, ranks), (task, tasks)) = (rank.unwrap_or((0, 1)), task.unwrap_or((0, 1)));
    Shard::new(task.saturating_mul(ranks).saturating_add(rank), tasks.saturating_mul(ranks))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launched(variables: &[(&str, u64)]) -> Result<(u64, u64), String> {
        let variable = |name: &str| variables.iter().find(|v| v.0 == name).map(|v| v.1);
        from_launcher(variable).map(|shard| (shard.index, shard.count))
    }

    #[test]
    fn ranks_come_from_the_launcher() {
        let job = [("SLURM_PROCID", 0), ("SLURM_NTASKS", 1)];
        let mpi = [("OMPI_COMM_WORLD_RANK", 2), ("OMPI_COMM_WORLD_SIZE", 3)];
        let array = [
            ("SLURM_ARRAY_TASK_ID", 4),
            ("SLURM_ARRAY_TASK_MIN", 1),
            ("SLURM_ARRAY_TASK_COUNT", 4),
        ];
        assert_eq!(launched(&[job, mpi].concat()), Ok((2, 3)));
        assert_eq!(launched(&[&job[..], &array].concat()), Ok((3, 4)));
        assert_eq!(launched(&[&mpi[..], &array].concat()), Ok((11, 12)));
        assert!(launched(&[]).is_err());
    }
}
