//! Finds the attributes that are not used although their names suggest that they would change a result.

use super::attributes::{Attributes, BANDWIDTH, LATENCY, bare_number, is_missing};
use crate::read::element::Element;

/// These parts are suspect anywhere in a name.
const OF_TIME: [&str; 2] = ["delay", "latenc"];
const OF_SIZE: [&str; 1] = ["bandwidth"];
/// These parts are suspect anywhere in a name, unless the value is 0.
const OF_FAULTS: [&str; 2] = ["loss", "jitter"];
/// These whole words are suspect on an edge that does not state its latency.
const INSTEAD_OF_LATENCY: [&str; 6] = ["lat", "rtt", "ping", "dist", "distance", "length"];
/// These whole words are suspect on an edge that has no bandwidth.
const INSTEAD_OF_BANDWIDTH: [&str; 8] = ["bw", "cap", "capacity", "speed", "rate", "datarate", "bitrate", "throughput"];
/// These whole words are suspect on a node.
const OF_NODES: [&str; 2] = ["bw", "speed"];

/// After this many attributes, one warning stands for all the rest.
const MOST_WARNINGS: usize = 10;
/// A name is cut off after this many characters.
const LONGEST_NAME: usize = 100;

#[derive(Clone, Copy)]
pub(super) enum Owner {
    Graph,
    Node,
    Edge {
        has_latency: bool,
        has_bandwidth: bool,
    },
    /// An edge that is left out. Only what might have given it a latency counts.
    DroppedEdge,
}

/// The words of a name such as `link_rtt` or `LinkFwdCap`, in lower case and with spaces between them.
fn words(name: &str) -> String {
    let mut words = String::new();
    let mut previous = ' ';
    for letter in name.chars() {
        if letter.is_uppercase() && previous.is_lowercase() {
            words.push(' ');
        }
        words.push(if letter.is_alphabetic() { letter.to_ascii_lowercase() } else { ' ' });
        previous = letter;
    }
    words
}

impl Owner {
    fn noun(self) -> &'static str {
        match self {
            Self::Graph => "graph",
            Self::Node => "node",
            Self::Edge { .. } | Self::DroppedEdge => "edge",
        }
    }

    /// Whether an attribute of this owner looks as if it would change a result.
    fn is_suspect(self, name: &str, value: &str) -> bool {
        // The number may have a unit, or be the first of a list.
        if !value.trim_start_matches(|c: char| " [(<>~+-.".contains(c)).starts_with(|c: char| c.is_ascii_digit()) {
            return false;
        }
        let lower = name.to_ascii_lowercase();
        let words = words(name);
        let has_part = |parts: &[&str]| parts.iter().any(|part| lower.contains(part));
        let has_word = |known: &[&str]| words.split(' ').any(|word| known.contains(&word));
        let is_zero = !value.contains(|c: char| ('1'..='9').contains(&c));
        let is_so_anywhere = has_part(&OF_TIME) || has_part(&OF_SIZE) || has_part(&OF_FAULTS) && !is_zero;
        match self {
            Self::Graph => is_so_anywhere,
            Self::Node => is_so_anywhere || has_word(&OF_NODES),
            Self::Edge { has_latency, has_bandwidth } => {
                is_so_anywhere
                    || !has_latency && has_word(&INSTEAD_OF_LATENCY)
                    || !has_bandwidth && has_word(&INSTEAD_OF_BANDWIDTH)
            }
            Self::DroppedEdge => has_part(&OF_TIME) || has_word(&INSTEAD_OF_LATENCY),
        }
    }
}

struct Finding {
    owner: &'static str,
    name: String,
    /// `value` and `line` are from the first owner that has the attribute.
    value: String,
    line: usize,
    count: usize,
}

#[derive(Default)]
pub(super) struct Unread {
    findings: Vec<Finding>,
    has_more: bool,
    /// The key and the line of the first latency or bandwidth of an edge that has no unit.
    first_bare: Option<(String, usize)>,
    bare: usize,
    /// The line of the first item that has a graph inside it.
    nested_graph: Option<usize>,
}

fn shortened(text: &str) -> String {
    text.chars().take(LONGEST_NAME).collect()
}

impl Unread {
    pub fn note(&mut self, owner: Owner, attributes: &Attributes<'_>) {
        let facts = attributes.facts;
        for (key, value) in
            facts.attributes.iter().filter(|(key, value)| !attributes.is_read(key) && !is_missing(value))
        {
            let is_rejected = attributes.is_rejected(key);
            let needs_unit = || LATENCY.iter().chain(&BANDWIDTH).any(|name| name.eq_ignore_ascii_case(key));
            if is_rejected && needs_unit() && bare_number(value).is_some() {
                self.first_bare.get_or_insert_with(|| (key.to_string(), facts.line));
                self.bare += 1;
            } else if is_rejected || owner.is_suspect(key, value) {
                self.add(owner, key, value, facts.line);
            }
        }
        for list in &facts.children {
            self.note_list(owner, list, &shortened(&list.name), facts.line);
        }
    }

    /// Nothing inside a list is read. `path` has the names of the lists that lead to it.
    fn note_list(&mut self, owner: Owner, list: &Element, path: &str, line: usize) {
        if ["graph", "node", "edge"].contains(&&*list.name) {
            self.nested_graph.get_or_insert(line);
            return;
        }
        let inner = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
        for (key, value) in &list.attributes {
            if owner.is_suspect(&inner(key), value) {
                self.add(owner, &inner(key), value, line);
            }
        }
        for child in &list.children {
            self.note_list(owner, child, &shortened(&inner(&child.name)), line);
        }
    }

    fn add(&mut self, owner: Owner, name: &str, value: &str, line: usize) {
        let owner = owner.noun();
        let name = shortened(name);
        if let Some(known) = self.findings.iter_mut().find(|known| known.owner == owner && known.name == name) {
            known.count += 1;
        } else if self.findings.len() < MOST_WARNINGS {
            self.findings.push(Finding { owner, name, value: shortened(value), line, count: 1 });
        } else {
            self.has_more = true;
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let bare = self.first_bare.iter().map(|(key, line)| {
            format!(
                "{} values such as the `{key}` of the edge on line {line} are not used, because they have no unit; write \
                 them as \"5ms\" or \"10Gbps\"",
                self.bare
            )
        });
        let unknown = self.findings.iter().map(|Finding { owner, name, value, line, count }| {
            let others = if *count > 1 { format!(" ({count} values of that name in all)") } else { String::new() };
            format!(
                "the `{}` {value:?} of the {owner} on line {line} is not used by the network{others}; an edge can have a \
                 `latency` such as \"5ms\", a `bandwidth` such as \"10Gbps\" and a `packet_loss` from 0 to 1",
                name.escape_debug()
            )
        });
        let more = self.has_more.then(|| "further attributes with such names are not used either".to_owned());
        let nested = self.nested_graph.map(|line| format!("the graph inside the item on line {line} is not used"));
        bare.chain(unknown).chain(more).chain(nested).collect()
    }
}
