//! Makes links of the attributes of edges.

use std::time::Duration;

use ges_core::Result;

use super::attributes::{Attributes, BANDWIDTH, LATENCY, bare_number};
use super::coordinates::{self, Coordinates, KM_PER_SECOND, Lengths};
use super::unread::{Owner, Unread};
use super::{shadow, spellings};
use crate::LinkSpec;
use crate::read::element::Element;

/// coord-sim's key for milliseconds.
const LINK_DELAY: &str = "LinkDelay";

pub(super) struct Link {
    pub spec: LinkSpec,
    /// Whether the edge has given any of its latency, bandwidth and loss itself.
    pub is_stated: bool,
}

pub(super) struct EdgeReader<'a> {
    coordinates: &'a Coordinates,
    unlocated_delay: Option<Duration>,
    is_shadow_1: bool,
    /// The number of edges between two nodes that have become links.
    links: usize,
    /// The number of those links that have no bandwidth.
    unlimited: usize,
    has_guessed_kilometres: bool,
    has_passed_over_coordinates: bool,
}

/// Reads the Topology Zoo's bandwidth of an edge, which is in bits per second, and returns bytes per second.
pub(super) fn zoo_bandwidth(facts: &Element) -> Result<Option<f64>> {
    let bits = |text: &str| {
        text.parse().ok().filter(|&bits: &f64| bits.is_nan() || bits >= 0.0).ok_or("a number of bits per second")
    };
    let bits = facts.key_among(&["LinkSpeedRaw"])?.map(|key| facts.parse_needed(key, bits)).transpose()?;
    Ok(bits.filter(|&bits| bits > 0.0).map(|bits| bits / 8.0))
}

/// Reads the first of `names` that has a unit. Files disagree on what a bare number means, so a bare number is left for
/// a warning.
fn with_unit(
    attributes: &mut Attributes<'_>,
    names: &[&str],
    parse: fn(&str) -> Result<f64, &'static str>,
) -> Result<Option<f64>> {
    // A value of the first name that is neither a bare number nor a quantity is an error.
    if let Some(first) = attributes.facts.key_among(names)?
        && attributes.find(&[first]).is_some_and(|(_, value)| value.parse::<f64>().is_err())
    {
        attributes.facts.parse(first, parse)?;
    }
    Ok(attributes.take(names, |_, value| parse(value).ok().filter(|_| bare_number(value).is_none())))
}

fn milliseconds(value: &str) -> Option<f64> {
    bare_number(value).filter(|&number| number >= 0.0).map(|number| number / 1000.0)
}

impl<'a> EdgeReader<'a> {
    pub fn new(coordinates: &'a Coordinates, unlocated_delay: Option<Duration>, is_shadow_1: bool) -> Self {
        Self {
            coordinates,
            unlocated_delay,
            is_shadow_1,
            links: 0,
            unlimited: 0,
            has_guessed_kilometres: false,
            has_passed_over_coordinates: false,
        }
    }

    /// Reads an edge. Returns `None` if it has no latency from any source.
    pub fn read(&mut self, facts: &Element, ends: [usize; 2], unread: &mut Unread) -> Result<Option<Link>> {
        let mut attributes = Attributes::new(facts);
        let stated = self.stated_latency(&mut attributes)?;
        let latency = if stated.is_some() { stated } else { self.derived_latency(&mut attributes, ends)? };
        let Some(latency) = latency else {
            unread.note(Owner::DroppedEdge, &attributes);
            return Ok(None);
        };
        let bandwidth = with_unit(&mut attributes, &BANDWIDTH, spellings::bandwidth)?.or(zoo_bandwidth(facts)?);
        let loss = shadow::loss(&mut attributes).unwrap_or(0.0);
        unread.note(Owner::Edge { has_latency: stated.is_some(), has_bandwidth: bandwidth.is_some() }, &attributes);
        if ends[0] != ends[1] {
            self.links += 1;
            self.unlimited += usize::from(bandwidth.is_none());
        }
        let spec = LinkSpec::from_seconds(latency).bandwidth(bandwidth.unwrap_or(f64::INFINITY)).loss(loss);
        Ok(Some(Link { spec, is_stated: stated.is_some() || bandwidth.is_some() || loss > 0.0 }))
    }

    fn stated_latency(&self, attributes: &mut Attributes<'_>) -> Result<Option<f64>> {
        let is_in_milliseconds =
            self.is_shadow_1 && attributes.find(&["latency"]).is_some_and(|(_, value)| bare_number(value).is_some());
        if is_in_milliseconds {
            return Ok(attributes.take(&["latency"], |_, value| milliseconds(value)));
        }
        // igraph turns any `link_delay` into `linkdelay`, so only coord-sim's own spelling implies its unit.
        let link_delay = |key: &str, value: &str| match bare_number(value) {
            Some(_) => milliseconds(value).filter(|_| key == LINK_DELAY),
            None => spellings::time(value).ok(),
        };
        Ok(with_unit(attributes, &LATENCY, spellings::time)?.or_else(|| attributes.take(&[LINK_DELAY], link_delay)))
    }

    fn derived_latency(&mut self, attributes: &mut Attributes<'_>, ends: [usize; 2]) -> Result<Option<f64>> {
        let coordinates = self.coordinates;
        let unlocated_delay = self.unlocated_delay.map(|delay| delay.as_secs_f64());
        let is_located = ends.iter().all(|&node| coordinates.has(node));
        let may_use_length = coordinates.lengths != Lengths::Other && (is_located || unlocated_delay.is_none());
        if may_use_length && let Some(length) = attributes.take(&coordinates::LENGTH, |_, it| coordinates::length(it)) {
            self.has_guessed_kilometres |= coordinates.lengths == Lengths::Unknown;
            return Ok(Some(length / KM_PER_SECOND));
        }
        if let Some(flaw) = &coordinates.flaw {
            if unlocated_delay.is_none() {
                let remedy =
                    "if these are no places on the globe, give each edge a `latency`, or use `--unlocated-delay`";
                return Err(flaw.clone().with_remedy(remedy));
            }
            self.has_passed_over_coordinates = true;
        }
        Ok(coordinates.great_circle(ends).or(unlocated_delay))
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<String> = Vec::new();
        if let Some(flaw) = self.coordinates.flaw.as_ref().filter(|_| self.has_passed_over_coordinates) {
            warnings.push(format!("no coordinates are used, and `--unlocated-delay` takes their place: {flaw}"));
        }
        if self.has_guessed_kilometres {
            warnings.push("the `dist` of edges is taken to be in km, which no great circle confirms".to_owned());
        }
        if 0 < self.unlimited && self.unlimited < self.links {
            let has = if self.unlimited == 1 { "has" } else { "have" };
            warnings.push(format!("{} of {} edges {has} no bandwidth, and so no limit", self.unlimited, self.links));
        }
        warnings
    }
}
