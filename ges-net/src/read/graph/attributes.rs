//! The attributes of one node, edge or graph, with a record of which have been read.

use crate::read::element::Element;

/// The keys for the latency of an edge.
pub(super) const LATENCY: [&str; 2] = ["latency", "delay"];
/// The keys for the bandwidth of an edge.
pub(super) const BANDWIDTH: [&str; 2] = ["bandwidth", "bw"];

pub(super) struct Attributes<'a> {
    pub facts: &'a Element,
    read: Vec<&'a str>,
    /// The keys that are known, but whose value is not understood.
    rejected: Vec<&'a str>,
}

/// Whether a value is what igraph, NetworkX or R write where an item has none.
pub(super) fn is_missing(value: &str) -> bool {
    ["", "none", "nan", "na", "null"].iter().any(|word| word.eq_ignore_ascii_case(value.trim()))
}

/// A finite number with no unit.
pub(super) fn bare_number(value: &str) -> Option<f64> {
    value.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

impl<'a> Attributes<'a> {
    pub fn new(facts: &'a Element) -> Self {
        Self { facts, read: Vec::new(), rejected: Vec::new() }
    }

    /// The key and the value of the first of `names` that has a value. Letter case does not count, and the key is
    /// returned as the file spells it.
    pub fn find(&self, names: &[&str]) -> Option<(&'a str, &'a str)> {
        let given = self.facts.attributes.iter().map(|(key, value)| (&**key, value.trim()));
        let named =
            |name: &&str| given.clone().find(|(key, value)| key.eq_ignore_ascii_case(name) && !is_missing(value));
        names.iter().find_map(named)
    }

    /// Reads the first of `names` whose key and value `parse` understands. The names that it rejects are kept for a
    /// warning.
    pub fn take<T>(&mut self, names: &[&str], parse: impl Fn(&str, &str) -> Option<T>) -> Option<T> {
        for &name in names {
            let Some((key, value)) = self.find(&[name]) else { continue };
            let is_unambiguous = self.facts.key_among(&[name]).is_ok();
            if let Some(parsed) = parse(key, value).filter(|_| is_unambiguous) {
                self.mark_read(key);
                return Some(parsed);
            }
            self.rejected.push(key);
        }
        None
    }

    pub fn mark_read(&mut self, key: &'a str) {
        self.read.push(key);
    }

    pub fn is_read(&self, key: &str) -> bool {
        self.read.iter().any(|read| read.eq_ignore_ascii_case(key))
    }

    pub fn is_rejected(&self, key: &str) -> bool {
        self.rejected.contains(&key)
    }
}
