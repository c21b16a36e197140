//! Makes a topology of the nodes and edges of a GraphML or GML file.

use ges_core::{Error, HostInfo, Result, suggestion};
use rustc_hash::FxHashMap;

use super::element::Element;
use super::{Reader, units};
use crate::topology::builder::Builder;
use crate::{Graph, LinkSpec, Sharing, Topology};

const EARTH_RADIUS_KM: f64 = 6371.0;
/// The speed of light in fibre.
const KM_PER_SECOND: f64 = 200_000.0;

const LEFT_OUT: &str = "was left out, because it has no coordinates; `--unlocated-delay` keeps such nodes";
const REMEDY: &str = "give their edges a delay with `--unlocated-delay` or `Reader::unlocated_delay`";

#[derive(Default)]
pub(super) struct Sketch {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

pub(super) struct Node {
    pub id: String,
    pub facts: Element,
}

pub(super) struct Edge {
    pub ends: [String; 2],
    pub one_way: bool,
    pub facts: Element,
}

/// The first of `names` that an item has, as it is spelt there.
fn key_among<'a>(facts: &'a Element, names: &[&str]) -> Option<&'a str> {
    let keys = || facts.attributes.iter().map(|(key, _)| &**key);
    names.iter().find_map(|name| keys().find(|key| key.eq_ignore_ascii_case(name) && facts.get(key).is_some()))
}

/// Its latitude and longitude, in radians.
fn position(facts: &Element) -> Result<Option<[f64; 2]>> {
    let angle = |names: &[&str], most: f64, wanted: &'static str| {
        let degrees = |text: &str| text.parse::<f64>().ok().filter(|it| it.is_nan() || it.abs() <= most).ok_or(wanted);
        let found = key_among(facts, names).map(|key| facts.parse_needed(key, degrees)).transpose()?;
        Ok::<_, Error>(found.filter(|degrees| !degrees.is_nan()).map(f64::to_radians))
    };
    let latitude = angle(&["latitude", "lat"], 90.0, "degrees, from -90 to 90")?;
    let longitude = angle(&["longitude", "lon", "long", "lng"], 360.0, "degrees, from -360 to 360")?;
    Ok(latitude.zip(longitude).map(<[_; 2]>::from))
}

/// The seconds that light takes along the great circle.
fn great_circle([lat_a, lon_a]: [f64; 2], [lat_b, lon_b]: [f64; 2]) -> f64 {
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let share = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine(lon_b - lon_a);
    2.0 * EARTH_RADIUS_KM * share.clamp(0.0, 1.0).sqrt().asin() / KM_PER_SECOND
}

/// A quantity of an edge. Files disagree on what a bare number means, so one is only noted in `bare`.
fn stated<'a>(
    facts: &'a Element,
    names: &[&str],
    parse: fn(&str) -> Result<f64, &'static str>,
    bare: &mut Vec<(&'a str, usize)>,
) -> Result<Option<f64>> {
    let Some(key) = key_among(facts, names) else { return Ok(None) };
    if facts.need(key)?.trim().parse::<f64>().is_ok() {
        bare.push((key, facts.line));
        return Ok(None);
    }
    facts.parse(key, parse)
}

/// In bytes per second. The Topology Zoo gives bits.
fn zoo_bandwidth(facts: &Element) -> Result<Option<f64>> {
    let bits = facts.parse("LinkSpeedRaw", |text| text.parse::<f64>().map_err(|_| "a number of bits per second"))?;
    Ok(bits.filter(|&bits| bits > 0.0).map(|bits| bits / 8.0))
}

impl Sketch {
    pub fn build(&self, reader: &Reader) -> Result<Topology> {
        let mut numbers = FxHashMap::default();
        for (at, node) in self.nodes.iter().enumerate() {
            if numbers.insert(node.id.as_str(), at).is_some() {
                return Err(node.facts.error(format_args!("there are two nodes with the id {:?}", node.id)));
            }
        }
        let positions = self.nodes.iter().map(|node| position(&node.facts)).collect::<Result<Vec<_>>>()?;
        let mut kept: Vec<_> = positions.iter().map(|at| at.is_some() || reader.unlocated_delay.is_some()).collect();

        let (mut graph, mut bare) = (Graph::new(), Vec::new());
        for Edge { ends: [source, target], one_way, facts } in &self.edges {
            let number = |id: &String| {
                let hint = || suggestion(id, self.nodes.iter().map(|node| node.id.as_str()));
                numbers
                    .get(id.as_str())
                    .copied()
                    .ok_or_else(|| facts.error(format_args!("there is no node {id:?}{}", hint())))
            };
            let (a, b) = (number(source)?, number(target)?);
            let latency = stated(facts, &["latency", "delay"], units::time, &mut bare)?
                .or_else(|| Some(great_circle(positions[a]?, positions[b]?)))
                .or_else(|| Some(reader.unlocated_delay?.as_secs_f64()));
            let Some(latency) = latency else { continue };
            let bandwidth = stated(facts, &["bandwidth"], units::bandwidth, &mut bare)?.or(zoo_bandwidth(facts)?);
            let spec = LinkSpec { latency, bandwidth: bandwidth.unwrap_or(f64::INFINITY), sharing: Sharing::Duplex };
            (kept[a], kept[b]) = (true, true);
            (if *one_way { Graph::one_way } else { Graph::link })(&mut graph, source, target, spec);
        }

        let mut builder = Builder::new();
        for (node, &kept) in self.nodes.iter().zip(&kept) {
            if kept {
                let add = |host: HostInfo, (key, value): &(Box<str>, Box<str>)| host.with_property(&**key, &**value);
                graph.host(node.facts.attributes.iter().fold(HostInfo::new(&node.id), add));
            } else {
                builder.hosts.explain(&node.id, LEFT_OUT);
            }
        }
        if let Some((key, line)) = bare.first() {
            builder.hosts.warn(format!(
                "{} values such as the `{key}` of the edge on line {line} are not used, because they have no unit; \
                 write them as \"5ms\" or \"10Gbps\"",
                bare.len()
            ));
        }
        match (kept.iter().filter(|&&kept| !kept).count(), kept.len()) {
            (0, _) => {}
            (left_out, all) if left_out == all => {
                return Err(Error::input(format_args!("none of the {all} nodes has coordinates")).with_remedy(REMEDY));
            }
            (left_out, all) => builder.hosts.warn(format!(
                "{left_out} of {all} nodes have no coordinates, and are left out with their edges; to keep them, {REMEDY}"
            )),
        }
        graph.build_on(builder, reader.routing.unwrap_or_default())
    }
}
