//! Imports run one way between the top-level modules of each crate, and between the frontend's passes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// For each module, those that it imports.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// The words and the punctuation of a file, without its comments and its unit tests.
fn tokens(text: &str) -> Vec<String> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap_or(text);
    let mut spaced = String::new();
    for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
        for letter in line.replace("::", "→").chars() {
            let is_in_word = letter.is_alphanumeric() || letter == '_';
            spaced += &if is_in_word { letter.into() } else { format!(" {letter} ") };
        }
        spaced.push(' ');
    }
    spaced.split_whitespace().map(String::from).collect()
}

/// Reads a path, or a tree of them in braces, and adds each to `found` after the `prefix`.
fn read_paths(rest: &mut &[String], mut prefix: Vec<String>, found: &mut Vec<Vec<String>>) {
    while let [token, later @ ..] = rest {
        *rest = later;
        match token.as_str() {
            "{" => {
                while rest.first().is_some_and(|next| next != "}") {
                    read_paths(rest, prefix.clone(), found);
                    let skipped =
                        rest.iter().take_while(|next| !["}", ","].contains(&next.as_str()));
                    *rest = &rest[skipped.count()..];
                    *rest = rest.strip_prefix(&[",".to_string()]).unwrap_or(rest);
                }
                *rest = rest.get(1..).unwrap_or_default();
                return;
            }
            "crate" => prefix.clear(),
            "super" => drop(prefix.pop()),
            "self" => {}
            name => prefix.push(name.into()),
        }
        match rest.strip_prefix(&["→".to_string()]) {
            Some(later) => *rest = later,
            None => break,
        }
    }
    found.push(prefix);
}

/// The paths from the crate's root that a module names, each starting with a token that `starts`.
fn paths(
    text: &str,
    module: &[String],
    starts: impl Fn(&[String]) -> Option<usize>,
) -> Vec<Vec<String>> {
    let (all, mut found) = (tokens(text), Vec::new());
    let mut rest = &all[..];
    while !rest.is_empty() {
        match starts(rest) {
            Some(skipped) => {
                rest = &rest[skipped..];
                read_paths(&mut rest, module.to_vec(), &mut found);
            }
            None => rest = &rest[1..],
        }
    }
    found
}

fn files(folder: &Path, module: &[String], found: &mut Vec<(Vec<String>, String)>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let own = [module, std::slice::from_ref(&name)].concat();
        if path.is_dir() {
            files(&path, &own, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") && name != "tests" {
            let is_parent = ["mod", "lib", "main"].contains(&name.as_str());
            found.push((
                if is_parent { module.to_vec() } else { own },
                std::fs::read_to_string(path).unwrap(),
            ));
        }
    }
}

/// The imports between the modules directly inside `parent`. A name that the parent imports stands
/// for the module that it comes from.
fn graph(files: &[(Vec<String>, String)], parent: &[String]) -> Graph {
    let child = |path: &[String]| path.strip_prefix(parent)?.first().cloned();
    let mut homes = BTreeMap::new();
    for (_, text) in files.iter().filter(|(module, _)| module == parent) {
        for path in paths(text, parent, |rest| (rest[0] == "use").then_some(1)) {
            homes.extend(path.last().cloned().zip(child(&path)));
        }
    }
    let mut graph = Graph::new();
    for (module, text) in files {
        let Some(from) = child(module) else { continue };
        let is_path = |rest: &[String]| matches!(rest, [first, arrow, ..] if ["crate", "super"].contains(&first.as_str()) && arrow == "→");
        let named = paths(text, module, |rest| is_path(rest).then_some(0));
        let to = named
            .iter()
            .filter_map(|path| child(path))
            .map(|name| homes.get(&name).cloned().unwrap_or(name));
        graph.entry(from.clone()).or_default().extend(to.filter(|to| *to != from));
    }
    graph
}

/// What is left of a graph when modules that import nothing, or that nothing imports, are taken away.
fn circles(mut graph: Graph) -> Graph {
    loop {
        let before = graph.clone();
        graph.values_mut().for_each(|imports| imports.retain(|name| before.contains_key(name)));
        graph.retain(|name, imports| {
            !imports.is_empty() && before.values().any(|all| all.contains(name))
        });
        if graph == before {
            return graph;
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let crates =
        ["", "frontend", "midend", "backend", "runtime", "sampler"].map(|name| (name, None));
    for (name, parent) in crates.into_iter().chain([("frontend", Some("passes".to_string()))]) {
        let mut all = Vec::new();
        files(&Path::new(env!("CARGO_MANIFEST_DIR")).join(name).join("src"), &[], &mut all);
        let graph = graph(&all, parent.as_slice());
        assert!(
            graph.values().any(|imports| !imports.is_empty()),
            "no imports were found in {name}"
        );
        assert_eq!(circles(graph), Graph::new(), "in {name}/src");
    }
}

#[test]
fn a_circle_is_found_however_it_is_spelled() {
    let file = |path: &str, text: &str| {
        (path.split_terminator('/').map(String::from).collect(), text.to_string())
    };
    let files = [
        file("", "pub use a::{inner::First, Second};"),
        file("a/inner", "use super::super::b::Thing;"),
        file("b", "use crate::{d::Other, c as renamed};"),
        file("c", "fn f() -> crate::First { todo!() }"),
        file("d", "// use crate::a;"),
    ];
    assert_eq!(Vec::from_iter(circles(graph(&files, &[])).into_keys()), ["a", "b", "c"]);
}
