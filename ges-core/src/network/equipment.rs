//! What a host has beyond one speed and its cores: power states, disks and profiles.

use super::profile::Profile;
use crate::{Error, Result, hash};

/// The watts that a host draws in one power state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Power {
    /// The watts with no computation.
    pub idle: f64,
    /// The watts under the least load. They rise in a straight line from here to [`full`](Self::full).
    pub least: f64,
    /// The watts with all cores at their full speed.
    pub full: f64,
}

impl Power {
    /// The power of a host that is idle, under the least load, and under full load.
    #[must_use]
    pub fn new(idle: f64, least: f64, full: f64) -> Self {
        Self { idle, least, full }
    }
}

/// A disk of a host.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DiskInfo {
    /// The name of the disk within its host.
    pub name: Box<str>,
    /// The bytes per second of all reads together.
    pub read_bandwidth: f64,
    /// The bytes per second of all writes together.
    pub write_bandwidth: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Equipment {
    /// The speed in each power state. It is empty if the host has only one.
    pub speeds: Vec<f64>,
    pub first_pstate: usize,
    /// The power in each power state. It is empty if that is not known.
    pub power: Vec<Power>,
    pub power_off: f64,
    pub disks: Vec<DiskInfo>,
    pub speed_profile: Option<Profile>,
    pub state_profile: Option<Profile>,
}

impl Equipment {
    /// Refuses figures that cannot be used. The error completes "host NAME ...".
    pub fn validate(&self) -> Result<()> {
        let is_amount = |amount: f64| (0.0..=f64::MAX).contains(&amount);
        let pstates: usize = self.speeds.len().max(1);
        let mut watts =
            self.power.iter().flat_map(|power| [power.idle, power.least, power.full]).chain([self.power_off]);
        let mut bandwidths = self.disks.iter().flat_map(|disk| [disk.read_bandwidth, disk.write_bandwidth]);
        let mut names: Vec<&str> = self.disks.iter().map(|disk| &*disk.name).collect();
        names.sort_unstable();
        Err(Error::input(if !self.speeds.iter().copied().all(is_amount) {
            "needs finite speeds of 0 or more".to_owned()
        } else if self.first_pstate >= pstates {
            format!("has {pstates} power states, counted from 0, and so none with the number {}", self.first_pstate)
        } else if ![0, pstates].contains(&self.power.len()) {
            format!("has {pstates} speeds, but its power for {} states", self.power.len())
        } else if !watts.all(is_amount) {
            "needs finite watts of 0 or more".to_owned()
        } else if !bandwidths.all(|bandwidth| is_amount(bandwidth) && bandwidth > 0.0) {
            "needs finite bandwidths above 0 for its disks".to_owned()
        } else if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            format!("has two disks named {:?}", pair[0])
        } else {
            return Ok(());
        }))
    }

    pub fn fingerprint(&self) -> u64 {
        let watts = self.power.iter().flat_map(|power| [power.idle, power.least, power.full]);
        let bandwidths = self.disks.iter().flat_map(|disk| [disk.read_bandwidth, disk.write_bandwidth]);
        let numbers =
            self.speeds.iter().copied().chain(watts).chain([self.power_off]).chain(bandwidths).map(f64::to_bits);
        let names = self.disks.iter().map(|disk| hash::fold_bytes(0, disk.name.as_bytes()));
        let profiles =
            [&self.speed_profile, &self.state_profile].map(|profile| profile.as_ref().map_or(1, Profile::fingerprint));
        numbers.chain(names).chain(profiles).fold(self.first_pstate as u64, hash::fold)
    }
}
