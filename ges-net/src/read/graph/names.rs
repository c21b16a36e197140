//! The names by which the nodes of a graph are found.

use rustc_hash::{FxHashMap, FxHashSet};

use super::attributes::Attributes;
use super::sketch::{Node, Sketch};

/// Where writers put the user's names, beside ids of their own: igraph in `name` or `id`, and NetworkX in `label`.
const KEYS: [&str; 3] = ["name", "label", "id"];

pub(super) struct Names<'a> {
    /// The name of each node's host.
    own: Vec<&'a str>,
    /// Further names, each with its node, or with `None` if several nodes have that name.
    aliases: FxHashMap<&'a str, Option<usize>>,
    pub warnings: Vec<String>,
}

fn value<'a>(node: &'a Node, key: &str) -> Option<&'a str> {
    Attributes::new(&node.facts).find(&[key]).map(|(_, value)| value)
}

/// The `name` of each node, if all nodes have one and no two are equal.
fn distinct_names(sketch: &Sketch) -> Option<Vec<&str>> {
    let names: Vec<&str> = sketch.nodes.iter().map(|node| node.facts.need("name").ok()).collect::<Option<_>>()?;
    (FxHashSet::from_iter(&names).len() == names.len()).then_some(names)
}

impl<'a> Names<'a> {
    /// `numbers` has the position of each node by its id.
    pub fn new(sketch: &'a Sketch, numbers: &FxHashMap<&str, usize>) -> Self {
        // This finds the first node whose value for a key is the id of another node, and that value.
        let clash = |key: &str| {
            let values = sketch.nodes.iter().filter_map(|node| Some((node, value(node, key)?)));
            values.into_iter().find(|&(node, name)| name != node.id && numbers.contains_key(name))
        };
        if sketch.is_from_igraph
            && let Some((node, name)) = clash("name")
            && let Some(own) = distinct_names(sketch)
        {
            let warning = format!(
                "hosts are named by `name`, since igraph has chosen the ids; the host {name:?} is the node with the id {:?}",
                node.id
            );
            return Self { own, aliases: FxHashMap::default(), warnings: vec![warning] };
        }

        let own = sketch.nodes.iter().map(|node| node.id.as_str()).collect();
        let mut names = Self { own, aliases: FxHashMap::default(), warnings: Vec::new() };
        for key in KEYS {
            // With a clash, some of these values would find their own node and some another, so none is an alias.
            match clash(key) {
                Some((node, name)) => names.warnings.push(format!(
                    "hosts are named by `id`, and the node with the {key} {name:?} is the host {:?}",
                    node.id
                )),
                None => names.add_aliases(&sketch.nodes, key),
            }
        }
        names
    }

    fn add_aliases(&mut self, nodes: &'a [Node], key: &str) {
        for (at, node) in nodes.iter().enumerate() {
            if let Some(alias) = value(node, key).filter(|&alias| alias != node.id) {
                let owner = self.aliases.entry(alias).or_insert(Some(at));
                if *owner != Some(at) {
                    *owner = None;
                }
            }
        }
    }

    pub fn of(&self, node: usize) -> &'a str {
        self.own[node]
    }

    /// The further names that only one node has, each with that node.
    pub fn aliases(&self) -> impl Iterator<Item = (&'a str, usize)> {
        self.aliases.iter().filter_map(|(&alias, &node)| Some((alias, node?)))
    }
}
