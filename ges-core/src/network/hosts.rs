//! The hosts of a network.

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::reading::Reading;
use crate::{Error, Result};

/// A machine of the simulated network, on which entities live. It can be kept in a field and sent in a call.
///
/// The methods that describe a host work in an annotated method and in set-up. Elsewhere, index the network's [`Hosts`]
/// with the host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Host(u32);

impl Host {
    #[doc(hidden)]
    #[inline]
    #[must_use]
    pub const fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    /// The position of the host among the hosts of its network, from 0.
    #[inline]
    #[must_use]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// The name, speed, cores and properties of a host. A name converts into a host with a single core of 1 Gflop/s.
#[derive(Clone, Debug, PartialEq)]
pub struct HostInfo {
    name: Arc<str>,
    speed: f64,
    cores: u32,
    /// The hosts of a cluster share one map.
    properties: Option<Arc<BTreeMap<String, String>>>,
}

impl HostInfo {
    /// A host with a single core of 1 Gflop/s.
    #[must_use]
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), speed: 1e9, cores: 1, properties: None }
    }

    /// Sets the name.
    #[must_use]
    pub fn with_name(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Sets the speed of each core, in floating-point operations per second.
    #[must_use]
    pub fn with_speed(self, speed: f64) -> Self {
        Self { speed, ..self }
    }

    /// Sets the number of cores.
    #[must_use]
    pub fn with_cores(self, cores: u32) -> Self {
        Self { cores, ..self }
    }

    /// Sets a property.
    #[must_use]
    pub fn with_property(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        Arc::make_mut(self.properties.get_or_insert_default()).insert(key.into(), value.into());
        self
    }

    /// The name of the host.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The speed of each core, in floating-point operations per second.
    #[must_use]
    pub fn speed(&self) -> f64 {
        self.speed
    }

    /// The number of the host's cores.
    #[must_use]
    pub fn cores(&self) -> u32 {
        self.cores
    }

    /// The value of a property.
    #[must_use]
    pub fn property(&self, key: &str) -> Option<&str> {
        self.properties.as_ref()?.get(key).map(String::as_str)
    }

    /// All properties, by key.
    pub fn properties(&self) -> impl Iterator<Item = (&str, &str)> {
        self.properties.iter().flat_map(|all| all.iter()).map(|(key, value)| (key.as_str(), value.as_str()))
    }
}

impl<S: AsRef<str>> From<S> for HostInfo {
    fn from(name: S) -> Self {
        Self::new(name.as_ref())
    }
}

/// The hosts of a network, in order. Indexing it with a [`Host`] gives a [`HostInfo`].
#[derive(Clone, Debug, Default)]
pub struct Hosts {
    all: Vec<HostInfo>,
    by_name: FxHashMap<Arc<str>, Host>,
    /// Names that a user may mistake for hosts, each with the reason why it is not a host.
    not_hosts: FxHashMap<Box<str>, &'static str>,
    warnings: Vec<String>,
    /// The rules by which the topology file was read, if the hosts come from a file.
    reading: Option<Reading>,
}

impl Hosts {
    /// Makes a list of hosts from [`HostInfo`]s or from names.
    ///
    /// # Errors
    ///
    /// If two hosts have the same name.
    pub fn new(hosts: impl IntoIterator<Item: Into<HostInfo>>) -> Result<Self> {
        let mut all = Self::default();
        for host in hosts {
            all.add(host.into())?;
        }
        Ok(all)
    }

    #[doc(hidden)]
    pub fn add(&mut self, info: HostInfo) -> Result<Host> {
        let host = Host::from_index(self.all.len());
        if self.get(&info.name).is_some_and(|known| known != host) {
            return Err(Error::input(format_args!("there are two hosts named {:?}", info.name)));
        }
        self.by_name.insert(Arc::clone(&info.name), host);
        self.all.push(info);
        Ok(host)
    }

    /// Lets a host be found by a further name, unless another host has that name.
    #[doc(hidden)]
    pub fn add_alias(&mut self, alias: &str, host: Host) {
        self.by_name.entry(alias.into()).or_insert(host);
    }

    #[doc(hidden)]
    pub fn set_reading(&mut self, reading: Reading) {
        self.reading = Some(reading);
    }

    #[doc(hidden)]
    #[must_use]
    pub fn reading(&self) -> Option<Reading> {
        self.reading
    }

    /// Says why `name` is not a host. `reason` completes "it ...".
    #[doc(hidden)]
    pub fn explain(&mut self, name: &str, reason: &'static str) {
        self.not_hosts.insert(name.into(), reason);
    }

    #[doc(hidden)]
    pub fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// The warnings from reading the topology file. A simulation on these hosts repeats them as its own warnings.
    #[must_use]
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The number of hosts.
    #[must_use]
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether there are no hosts.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// All hosts, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Host> + Clone + use<> {
        (0..self.all.len()).map(Host::from_index)
    }

    /// The host with a name, if there is one. A node of a graph can also be found by its `name` or `label` attribute.
    #[must_use]
    pub fn get(&self, name: &str) -> Option<Host> {
        self.by_name.get(name).copied()
    }

    /// The host with a name.
    ///
    /// # Errors
    ///
    /// If there is no such host. The error suggests a name.
    pub fn find(&self, name: &str) -> Result<Host> {
        self.get(name).ok_or_else(|| {
            let has_label = |host: &&HostInfo| host.property("label").is_some_and(|is| is.eq_ignore_ascii_case(name));
            let hint = match (self.not_hosts.get(name), self.all.iter().find(has_label)) {
                (Some(reason), _) => format!(": it {reason}"),
                (None, Some(host)) => format!("; did you mean {:?}, which has that label?", host.name),
                (None, None) => suggestion(name, self.all.iter().map(HostInfo::name)),
            };
            Error::input(format_args!("there is no host {name:?}{hint}"))
        })
    }
}

impl Index<Host> for Hosts {
    type Output = HostInfo;

    fn index(&self, host: Host) -> &HostInfo {
        &self.all[host.index()]
    }
}

/// Returns the end of an error message about an unknown name. It suggests the closest of the `known` names, or else
/// lists a few of them.
#[must_use]
pub fn suggestion<'a>(name: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let wanted: String = name.to_lowercase().chars().take(100).collect();
    let likeness = |other: &str| {
        let other: String = other.chars().take(100).flat_map(char::to_lowercase).collect();
        // A host is often named without its domain.
        let is_stem = other.strip_prefix(&wanted).is_some_and(|rest| rest.starts_with('.'));
        if is_stem { 0.99 } else { strsim::normalized_damerau_levenshtein(&wanted, &other) }
    };
    let best = known.clone().map(|other| (likeness(other), other)).reduce(|a, b| if b.0 > a.0 { b } else { a });
    match best {
        Some((0.5.., other)) => format!("; did you mean {other:?}?"),
        Some(_) => {
            let few: Vec<_> = known.take(3).map(|other| format!("{other:?}")).collect();
            format!("; the names are such as {}", few.join(", "))
        }
        None => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_belongs_to_the_first_host_that_has_it() {
        let mut hosts = Hosts::new(["a", "b"]).unwrap();
        assert!(hosts.add("a".into()).is_err());
        hosts.add_alias("a", Host::from_index(1));
        hosts.add_alias("c", Host::from_index(1));
        assert_eq!(hosts.len(), 2);
        assert_eq!(["a", "b", "c"].map(|name| hosts.find(name).unwrap().index()), [0, 1, 1]);
    }

    #[test]
    fn the_error_for_an_unknown_name_says_what_was_meant() {
        let mut hosts = Hosts::new([HostInfo::new("n0").with_property("label", "Paris")]).unwrap();
        hosts.explain("r1", "is a router");
        assert_eq!(hosts.find("r1").unwrap_err().to_string(), r#"there is no host "r1": it is a router"#);
        assert!(hosts.find("paris").unwrap_err().to_string().contains(r#"did you mean "n0""#));
    }

    #[test]
    fn a_suggestion_is_a_close_name_or_else_a_few_names() {
        let known = ["alpha", "beta", "gamma", "node.cluster.example"];
        assert_eq!(suggestion("Btea", known.into_iter()), r#"; did you mean "beta"?"#);
        assert_eq!(suggestion("node", known.into_iter()), r#"; did you mean "node.cluster.example"?"#);
        assert_eq!(suggestion("77", known.into_iter()), r#"; the names are such as "alpha", "beta", "gamma""#);
        assert_eq!(suggestion("77", std::iter::empty()), "");
    }
}
