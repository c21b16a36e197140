//! The facts that identify a network, and the check that a checkpoint is of the same network.
//!
//! A checkpoint of the first release can differ from a new one on the same file in two ways.
//!
//! - Some files are now read differently. Such a checkpoint goes on under the rules that it was written under.
//! - Its hash covers great circles from the maths library of its machine, to the last bit. [`last_bits`] looks for
//!   the values that give this hash. The run goes on with today's values, so that it is the same on any machine.

use ges_core::fabric::Reading;
use ges_core::{Host, Network, wire};

use super::last_bits::{self, Search};
use super::wording::{Facts, optional, seconds};
use crate::config::Config;
use crate::report::Reporter;

pub(crate) const NETWORK: &str = "the network";
/// Checkpoints of the first release have neither this fact nor [`DETAILS`].
const READING: &str = "the version of the rules for topology files";
const DETAILS: &str = "the hash of the network's routes and losses";
const EQUIPMENT: &str = "the hash of the power states, the disks and the profiles";

/// The routes from this many hosts stand for all in the fact [`NETWORK`].
const ROUTES: usize = 64;
/// The bytes that a link takes in a [`Description`]. Its latency comes first.
const LINK_BYTES: usize = 24;

const UNVERIFIED: &str = "the network cannot be verified to be that of the checkpoint: it has as many hosts and the \
    same lookahead, but another hash. The earlier GES that wrote the checkpoint computed great circles whose last bits \
    depend on the machine, which would explain that. If the topology file or the network's settings have been changed \
    since, this run is not the experiment that was saved";

/// The fact [`NETWORK`] in its parts. Its wording and its bytes are part of the checkpoint format.
struct Description {
    /// The text before the hash.
    summary: String,
    /// The bytes that are hashed, if the network has hosts.
    bytes: Option<Vec<u8>>,
    /// The position of the first link in those bytes.
    links_at: usize,
}

impl Description {
    fn of(network: &dyn Network) -> Self {
        let delay = seconds(network.lookahead().delay().as_nanos());
        let kind = if network.is_uniform() { "a constant" } else { "at least" };
        let Some(hosts) = network.hosts() else {
            return Self { summary: format!("{kind} {delay}"), bytes: None, links_at: 0 };
        };

        let all: Vec<Host> = hosts.iter().collect();
        let mut bytes: Vec<u8> = Vec::new();
        for host in all.iter().map(|&host| &hosts[host]) {
            let texts = std::iter::once(host.name()).chain(host.properties().flat_map(<[_; 2]>::from));
            for text in texts {
                bytes.extend(text.bytes().chain([0]));
            }
            bytes.extend([host.speed(), host.cores().into()].map(f64::to_le_bytes).as_flattened());
        }
        let links_at = bytes.len();
        if let Some(fabric) = network.fabric() {
            let links = fabric.map().all_links().iter();
            let numbers = links.flat_map(|link| [link.latency, link.bandwidth, link.shared.into()]);
            bytes.extend(numbers.chain(fabric.parameters()).flat_map(f64::to_le_bytes));
            for at in (0..all.len()).step_by(all.len().div_ceil(ROUTES).max(1)) {
                let route = fabric.map().link_ids(all[at], all[(at + all.len() / 2) % all.len()]);
                bytes.extend(route.into_iter().flatten().flat_map(u32::to_le_bytes));
            }
        }
        Self { summary: format!("{kind} {delay}, on {} hosts", all.len()), bytes: Some(bytes), links_at }
    }

    fn text(&self) -> String {
        match &self.bytes {
            Some(bytes) => format!("{} (hash {:016x})", self.summary, wire::checksum(bytes)),
            None => self.summary.clone(),
        }
    }

    /// The hash in the text of another description, if nothing else differs from this one.
    fn hash_in(&self, other: &str) -> Option<u64> {
        let digits = other.strip_prefix(&self.summary)?.strip_prefix(" (hash ")?.strip_suffix(')')?;
        u64::from_str_radix(digits, 16).ok()
    }
}

/// The value of the fact [`NETWORK`].
pub(crate) fn describe(network: &dyn Network) -> String {
    Description::of(network).text()
}

fn fingerprint(network: &dyn Network) -> Option<u64> {
    network.fabric().map(|fabric| fabric.map().fingerprint())
}

/// The rules by which the network's topology was read, if that comes from a file.
fn reading_of(network: &dyn Network) -> Option<Reading> {
    network.hosts()?.reading()
}

fn version(reading: Reading) -> &'static str {
    match reading {
        Reading::First => "1",
        Reading::Current => "2",
    }
}

/// The facts that cover what [`NETWORK`] does not.
pub(crate) fn further(network: Option<&dyn Network>) -> Facts {
    let reading = network.and_then(reading_of).unwrap_or_default();
    let details = network.and_then(fingerprint).map(|hash| format!("{hash:016x}"));
    let of_links: u64 = network.and_then(Network::fabric).map_or(0, |fabric| fabric.map().fingerprint_of_profiles());
    let equipment =
        network.and_then(Network::hosts).map(|hosts| format!("{:016x}", hosts.fingerprint_of_equipment() ^ of_links));
    vec![
        (DETAILS.to_owned(), optional(details)),
        (READING.to_owned(), version(reading).to_owned()),
        (EQUIPMENT.to_owned(), optional(equipment)),
    ]
}

fn value_of<'a>(facts: &'a Facts, name: &str) -> Option<&'a str> {
    facts.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
}

/// Gives `config` its network as it is read under the rules that a checkpoint was written under. `stored` fetches the
/// facts of that checkpoint.
pub(crate) fn under_stored_reading(mut config: Config, stored: impl FnOnce() -> Option<Facts>) -> Config {
    let is_from_file = |network: &&dyn Network| reading_of(*network).is_some();
    let Some(current) = config.experiment.network.as_deref().filter(is_from_file) else { return config };
    let Some(stored) = stored() else { return config };
    let stored_reading = value_of(&stored, READING);
    if stored_reading.is_some_and(|stored| stored != version(Reading::First)) {
        return config;
    }
    let Some(first) = current.first_reading().map(|first| first.network) else { return config };
    let is_read_the_same = describe(&*first) == describe(current) && fingerprint(&*first) == fingerprint(current);
    if stored_reading.is_some() || !is_read_the_same {
        config.experiment.network = Some(first);
    }
    config
}

/// Returns the `current` facts of `config`, in the form that the `stored` facts of a checkpoint must equal.
///
/// If the stored network differs only by what the maths library of the first release can explain, it counts as equal.
pub(crate) fn to_compare(config: &Config, mut current: Facts, stored: &Facts, reporter: &Reporter) -> Facts {
    let is_of_first_release = value_of(stored, READING).is_none();
    if let Some(network) = config.experiment.network.as_deref().filter(|_| is_of_first_release)
        && let Some(was) = value_of(stored, NETWORK)
        && let Some((_, is)) = current.iter_mut().find(|(name, is)| name == NETWORK && is != was)
    {
        match search(network, was) {
            Some(Search::Found) => was.clone_into(is),
            Some(Search::GivenUp) => {
                reporter.warn(UNVERIFIED);
                was.clone_into(is);
            }
            Some(Search::RuledOut) => {}
            None if reading_of(network).is_some() => is.push_str(
                "; the cause may be that this GES reads the topology file differently from the one that wrote it",
            ),
            None => {}
        }
    }
    current
}

/// Looks for last bits that make the network the one described by `was`. Returns `None` if the network cannot be read
/// under the first release's rules.
fn search(network: &dyn Network, was: &str) -> Option<Search> {
    let first = network.first_reading()?;
    let description = Description::of(network);
    let (Some(wanted), Some(_)) = (description.hash_in(was), network.fabric()) else { return Some(Search::RuledOut) };
    // The file may have changed between its two readings.
    if describe(&*first.network) != description.text() {
        return None;
    }
    let position = |link: usize| description.links_at + link * LINK_BYTES;
    Some(last_bits::search(description.bytes.clone()?, &first.great_circles, &position, wanted))
}
