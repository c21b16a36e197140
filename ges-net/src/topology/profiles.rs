//! How the links of a topology change with time.

use ges_core::fabric::{LinkInfo, LinkStates};
use ges_core::{Error, Profile, Result, Time};
use rustc_hash::FxHashMap;

use crate::routing::LinkId;

/// The limit on a link's latency, in seconds. A flow under LV08 waits 13 times as long, which still fits the clock.
pub(super) const MOST_LATENCY: f64 = 1e9;

/// What a [`Profile`] says about a link.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum LinkProfile {
    /// The bandwidth, in bytes per second. A bandwidth that the model sets takes its place from then on.
    Bandwidth(Profile),
    /// The latency, in seconds.
    Latency(Profile),
    /// The link is down while the value is 0.
    State(Profile),
}

#[derive(Clone, Default)]
struct OfLink {
    bandwidth: Option<Profile>,
    latency: Option<Profile>,
    state: Option<Profile>,
}

/// The profiles of all links that have any.
#[derive(Clone, Default)]
pub(crate) struct Profiles(FxHashMap<LinkId, OfLink>);

impl Profiles {
    /// Gives a link a profile, in place of any earlier one of that kind.
    pub fn set(&mut self, link: LinkId, name: &str, profile: LinkProfile) -> Result<()> {
        let refuse = |value: f64, wanted: &str| {
            Err(Error::input(format_args!("a profile of link {name:?} has the value {value}, but needs {wanted}")))
        };
        match profile {
            LinkProfile::Bandwidth(profile) => {
                if let Some(value) = profile.values().find(|value| !LinkInfo::is_bandwidth(*value)) {
                    return refuse(value, "bandwidths above zero; a profile of its state can take it down");
                }
                self.0.entry(link).or_default().bandwidth = Some(profile);
            }
            LinkProfile::Latency(profile) => {
                if let Some(value) = profile.values().find(|value| *value > MOST_LATENCY) {
                    return refuse(value, "latencies of up to 31 years");
                }
                self.0.entry(link).or_default().latency = Some(profile);
            }
            LinkProfile::State(profile) => self.0.entry(link).or_default().state = Some(profile),
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_states(&self) -> bool {
        self.0.values().any(|profiles| profiles.state.is_some())
    }

    /// All profiles of a link.
    pub fn of(&self, link: LinkId) -> impl Iterator<Item = &Profile> {
        self.0.get(&link).into_iter().flat_map(|of| [&of.bandwidth, &of.latency, &of.state]).flatten()
    }

    pub fn state(&self, link: LinkId) -> Option<&Profile> {
        self.0.get(&link)?.state.as_ref()
    }

    /// The least latency that a link ever has, if it has this one at first.
    pub fn least_latency(&self, link: LinkId, declared: f64) -> f64 {
        let profile: Option<&Profile> = self.0.get(&link).and_then(|of| of.latency.as_ref());
        profile.into_iter().flat_map(Profile::values).fold(declared, f64::min)
    }

    pub fn fingerprint(&self) -> u64 {
        let of_link = |(link, of): (&LinkId, &OfLink)| {
            let parts =
                [&of.bandwidth, &of.latency, &of.state].map(|part| part.as_ref().map_or(1, Profile::fingerprint));
            let bytes: Vec<u8> = parts.into_iter().chain([(*link).into()]).flat_map(u64::to_le_bytes).collect();
            ges_core::wire::checksum(&bytes)
        };
        self.0.iter().map(of_link).fold(0, u64::wrapping_add)
    }
}

/// The links as they are at one time.
#[derive(Clone, Copy)]
pub(crate) struct Conditions<'a> {
    pub links: &'a [LinkInfo],
    /// What the model has done to the links.
    pub states: &'a LinkStates,
    /// The profiles and the time at which they are read, unless the declared values count.
    pub profiles: Option<(&'a Profiles, Time)>,
}

impl Conditions<'_> {
    #[inline]
    fn read(&self, link: LinkId, choose: fn(&OfLink) -> &Option<Profile>) -> Option<f64> {
        let (profiles, time) = self.profiles?;
        choose(profiles.0.get(&link)?).as_ref()?.at(time)
    }

    #[inline]
    pub fn latency(&self, link: LinkId) -> f64 {
        self.read(link, |of| &of.latency).unwrap_or(self.links[link as usize].latency)
    }

    #[inline]
    pub fn bandwidth(&self, link: LinkId) -> f64 {
        let changed: Option<f64> = self.states.new_bandwidth(link).or_else(|| self.read(link, |of| &of.bandwidth));
        changed.unwrap_or(self.links[link as usize].bandwidth)
    }
}
