//! The rules for the structure of a crate.
//!
//! The rule on cycles sees paths and not types. So a method call is no import, even if another file has its `impl`.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::outline::Crate;
use crate::resolve::{Target, resolve};

const MOST_FIELDS: usize = 15;
/// Entities, methods and events are defined in terms of each other, so the files in this folder may form cycles.
const TYPES: &str = "ges-core/src/types/";
const PARTS: &str = "ges-core/src/engine/parts/";
const EXECUTORS: &str = "ges-runtime/src/executor/";

/// For each file, the files that it imports from.
type Graph = BTreeMap<String, BTreeMap<String, Imports>>;
/// The names that one file takes from another, each with the first line that does so.
type Imports = BTreeMap<String, usize>;

/// Returns a message for each violation of a rule.
pub fn violations(krate: &Crate) -> Vec<String> {
    let mut graph = Graph::new();
    let mut violations: Vec<String> = large_structs(krate);
    for mention in &krate.mentions {
        let file: &str = &krate.modules[mention.module].file;
        let line: usize = mention.line;
        for target in resolve(krate, mention.module, &mention.path) {
            match target {
                Target::Item { file: source, name } => {
                    if name == "Core" && file.starts_with(PARTS) {
                        violations.push(format!("{file}:{line}: a part names `Core`; pass it the data that it needs"));
                    }
                    if source != file {
                        graph
                            .entry(file.to_owned())
                            .or_default()
                            .entry(source)
                            .or_default()
                            .entry(name)
                            .or_insert(line);
                    }
                }
                Target::Foreign(path) if starts_threads(&path) && !may_start_threads(file) => {
                    violations.push(format!("{file}:{line}: `{}` belongs in {EXECUTORS}", path.join("::")));
                }
                Target::Foreign(_) | Target::Module(_) => {}
            }
        }
    }
    violations.dedup();
    violations.extend(cycles(&graph).iter().map(|cycle| describe(&graph, cycle)));
    violations
}

fn large_structs(krate: &Crate) -> Vec<String> {
    let large = krate.structs.iter().filter(|item| item.fields > MOST_FIELDS);
    large
        .map(|item| {
            let place = format!("{}:{}", krate.modules[item.module].file, item.line);
            format!("{place}: `{}` has {} fields, and {MOST_FIELDS} is the most", item.name, item.fields)
        })
        .collect()
}

fn starts_threads(path: &[String]) -> bool {
    path.windows(2).any(|pair| pair[0] == "thread" && ["spawn", "Builder", "scope"].contains(&pair[1].as_str()))
}

fn may_start_threads(file: &str) -> bool {
    file.starts_with(EXECUTORS) || !(file.starts_with("ges-core/") || file.starts_with("ges-runtime/"))
}

/// Returns the shortest cycle through each file that must not be on one, with the shortest of them first.
fn cycles(graph: &Graph) -> Vec<Vec<&str>> {
    let mut distinct: BTreeSet<Vec<&str>> = BTreeSet::new();
    for file in graph.keys().filter(|file| !file.starts_with(TYPES)) {
        if let Some(mut cycle) = shortest_cycle(graph, file) {
            // A cycle is found from each of its files, so it is turned to start at the first in the alphabet.
            let first: usize = (0..cycle.len()).min_by_key(|&index| cycle[index]).unwrap();
            cycle.rotate_left(first);
            distinct.insert(cycle);
        }
    }
    let mut cycles = Vec::from_iter(distinct);
    cycles.sort_by_key(Vec::len);
    cycles
}

/// Searches breadth first. Each file of the result imports the next, and the last imports `start`.
fn shortest_cycle<'a>(graph: &'a Graph, start: &'a str) -> Option<Vec<&'a str>> {
    let mut seen: BTreeSet<&str> = BTreeSet::new();
    let mut chains: VecDeque<Vec<&str>> = VecDeque::from([vec![start]]);
    while let Some(chain) = chains.pop_front() {
        for source in graph.get(*chain.last().unwrap()).into_iter().flat_map(BTreeMap::keys) {
            if source == start {
                return Some(chain);
            }
            let is_new = seen.insert(source);
            if is_new {
                chains.push_back([&chain[..], &[source]].concat());
            }
        }
    }
    None
}

fn describe(graph: &Graph, cycle: &[&str]) -> String {
    let mut text = format!("import cycle: {} -> {}", cycle.join(" -> "), cycle[0]);
    for (index, file) in cycle.iter().enumerate() {
        let source: &str = cycle[(index + 1) % cycle.len()];
        let names: Vec<String> =
            graph[*file][source].iter().map(|(name, line)| format!("{name} (line {line})")).collect();
        text += &format!("\n  {file} takes from {source}: {}", names.join(", "));
    }
    text
}
