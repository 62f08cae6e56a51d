//! Codes columns of labels as the numbers from 0.

use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::Remarks;
use super::column::Entry;
use super::names::loose;
use crate::text::{list, printable, quote};

/// The numbers that stand for the labels of some columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coding {
    /// The columns that share this coding.
    pub columns: Vec<String>,
    /// The labels in sorted order. A label's number is its index.
    pub labels: Vec<String>,
}

/// Numbers labels in sorted order, so that the order of the rows does not matter. Columns that
/// have a label in common, such as `winner` and `loser`, are coded together.
pub(super) fn code(names: &[&str], entries: &mut [Entry], remarks: &mut Remarks) {
    let mut groups: Vec<(BTreeSet<usize>, BTreeSet<String>)> = Vec::new();
    for (index, entry) in entries.iter().enumerate().filter(|(_, entry)| !entry.labels.is_empty()) {
        let mut members = BTreeSet::from([index]);
        let mut labels: BTreeSet<String> = entry.labels.iter().cloned().collect();
        let overlapping: Vec<_> =
            groups.extract_if(.., |(_, others)| !others.is_disjoint(&labels)).collect();
        for (other_members, other_labels) in overlapping {
            members.extend(other_members);
            labels.extend(other_labels);
        }
        groups.push((members, labels));
    }
    for (members, labels) in groups {
        let labels = Vec::from_iter(labels);
        for &member in &members {
            let Entry { words, labels: own } = &mut entries[member];
            let codes: Vec<u64> =
                own.iter().map(|label| labels.partition_point(|l| l < label) as u64).collect();
            words[1..].iter_mut().for_each(|word| *word = codes[*word as usize]);
        }
        let mut columns: Vec<String> = members.iter().map(|&member| names[member].into()).collect();
        columns.dedup();
        let coding = Coding { columns, labels };
        remark_on(&coding, remarks);
        remarks.codings.push(coding);
    }
}

fn remark_on(Coding { columns, labels }: &Coding, remarks: &mut Remarks) {
    let columns = list(columns.iter().map(|name| quote(name)), 6);
    let codes = labels.iter().enumerate().map(|(i, label)| format!("{i} = {}", printable(label)));
    remarks.notes.push(format!("labels in {columns} are coded {}", list(codes, 40)));
    let mut seen = HashMap::new();
    let alike = labels.iter().find_map(|label| Some((seen.insert(loose(label), label)?, label)));
    if let Some((first, second)) = alike {
        let (first, second) = (quote(first), quote(second));
        remarks.warnings.push(format!("in {columns}, {first} and {second} count as two labels"));
    }
}
