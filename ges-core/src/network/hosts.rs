//! The hosts of a network.

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::equipment::{DiskInfo, Equipment, Power};
use super::profile::Profile;
use super::reading::Reading;
use crate::{Error, Result, hash};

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

/// The name, speeds, cores, power, disks, profiles and properties of a host. A name converts into a host with a single core of 1 Gflop/s.
#[derive(Clone, Debug, PartialEq)]
pub struct HostInfo {
    name: Arc<str>,
    speed: f64,
    cores: u32,
    /// The hosts of a cluster share one map.
    properties: Option<Arc<BTreeMap<String, String>>>,
    /// They share this too.
    equipment: Option<Arc<Equipment>>,
}

impl HostInfo {
    /// A host with a single core of 1 Gflop/s.
    #[must_use]
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), speed: 1e9, cores: 1, properties: None, equipment: None }
    }

    /// Sets the name.
    #[must_use]
    pub fn with_name(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Sets the speed of each core, in floating-point operations per second. The host then has one power state.
    #[must_use]
    pub fn with_speed(self, speed: f64) -> Self {
        let host: Self = if self.speeds().len() > 1 { self.with_speeds([], 0) } else { self };
        Self { speed, ..host }
    }

    /// Sets the speed of each core in each power state, and the number of the state in which the host begins.
    #[must_use]
    pub fn with_speeds(self, speeds: impl IntoIterator<Item = f64>, first_pstate: usize) -> Self {
        let speeds: Vec<f64> = speeds.into_iter().collect();
        let host = Self { speed: speeds.get(first_pstate).copied().unwrap_or(self.speed), ..self };
        host.equip(|equipment| {
            equipment.speeds = if speeds.len() > 1 { speeds } else { Vec::new() };
            equipment.first_pstate = first_pstate;
        })
    }

    /// Sets the power in each power state, and the watts of the host while it is off.
    #[must_use]
    pub fn with_power(self, states: impl IntoIterator<Item = Power>, watts_off: f64) -> Self {
        self.equip(|equipment| {
            equipment.power = states.into_iter().collect();
            equipment.power_off = watts_off;
        })
    }

    /// Adds a disk, whose bandwidths are in bytes per second.
    #[must_use]
    pub fn with_disk(self, name: &str, read_bandwidth: f64, write_bandwidth: f64) -> Self {
        self.equip(|equipment| equipment.disks.push(DiskInfo { name: name.into(), read_bandwidth, write_bandwidth }))
    }

    /// Sets the factor by which the speed is multiplied over time.
    #[must_use]
    pub fn with_speed_profile(self, profile: Profile) -> Self {
        self.equip(|equipment| equipment.speed_profile = Some(profile))
    }

    /// Sets when the host is off, which it is while the value is 0.
    #[must_use]
    pub fn with_state_profile(self, profile: Profile) -> Self {
        self.equip(|equipment| equipment.state_profile = Some(profile))
    }

    fn equip(mut self, change: impl FnOnce(&mut Equipment)) -> Self {
        change(Arc::make_mut(self.equipment.get_or_insert_default()));
        self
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

    /// The speed of each core in the host's first power state, in floating-point operations per second.
    #[must_use]
    pub fn speed(&self) -> f64 {
        self.speed
    }

    /// The speed of each core in each power state.
    #[must_use]
    pub fn speeds(&self) -> &[f64] {
        let several: Option<&[f64]> = self.equipment.as_deref().map(|equipment| &*equipment.speeds);
        several.filter(|speeds| !speeds.is_empty()).unwrap_or(std::slice::from_ref(&self.speed))
    }

    /// The number of the power state in which the host begins.
    #[must_use]
    pub fn first_pstate(&self) -> usize {
        self.equipment.as_ref().map_or(0, |equipment| equipment.first_pstate)
    }

    /// The power in each power state. The list is empty if that is not known.
    #[must_use]
    pub fn power(&self) -> &[Power] {
        self.equipment.as_deref().map_or(&[], |equipment| &equipment.power)
    }

    /// The watts of the host while it is off.
    #[must_use]
    pub fn watts_off(&self) -> f64 {
        self.equipment.as_ref().map_or(0.0, |equipment| equipment.power_off)
    }

    /// The disks of the host.
    #[must_use]
    pub fn disks(&self) -> &[DiskInfo] {
        self.equipment.as_deref().map_or(&[], |equipment| &equipment.disks)
    }

    /// The factor of the speed over time, if it changes.
    #[must_use]
    pub fn speed_profile(&self) -> Option<&Profile> {
        self.equipment.as_deref()?.speed_profile.as_ref()
    }

    /// When the host is off, if a profile says that.
    #[must_use]
    pub fn state_profile(&self) -> Option<&Profile> {
        self.equipment.as_deref()?.state_profile.as_ref()
    }

    /// Refuses figures that cannot be used.
    #[doc(hidden)]
    pub fn validate(&self) -> Result<()> {
        let checked: Result<()> = self.equipment.as_deref().map_or(Ok(()), Equipment::validate);
        checked.map_err(|cause| Error::input(format_args!("host {:?} {cause}", self.name)))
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
    has_state_profiles: bool,
    has_power: bool,
}

impl Hosts {
    /// Makes a list of hosts from [`HostInfo`]s or from names.
    ///
    /// # Errors
    ///
    /// If two hosts have the same name, or the figures of one cannot be used.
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
        self.admit(&info)?;
        self.by_name.insert(Arc::clone(&info.name), host);
        self.all.push(info);
        Ok(host)
    }

    fn admit(&mut self, info: &HostInfo) -> Result<()> {
        self.has_state_profiles |= info.state_profile().is_some();
        self.has_power |= !info.power().is_empty();
        info.validate()
    }

    /// Changes the description of a host, but for its name.
    #[doc(hidden)]
    pub fn change(&mut self, host: Host, change: impl FnOnce(HostInfo) -> HostInfo) -> Result<()> {
        let info = HostInfo { name: Arc::clone(&self[host].name), ..change(self[host].clone()) };
        self.admit(&info)?;
        self.all[host.index()] = info;
        Ok(())
    }

    #[doc(hidden)]
    #[must_use]
    pub fn has_state_profiles(&self) -> bool {
        self.has_state_profiles
    }

    #[doc(hidden)]
    #[must_use]
    pub fn has_power(&self) -> bool {
        self.has_power
    }

    /// A hash of the power states, the disks and the profiles of all hosts.
    #[doc(hidden)]
    #[must_use]
    pub fn fingerprint_of_equipment(&self) -> u64 {
        let equipped = (0..).zip(&self.all).filter_map(|(at, info)| Some((at, info.equipment.as_ref()?)));
        equipped.fold(0, |sum, (at, equipment)| hash::fold_pair(sum, at, equipment.fingerprint()))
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
