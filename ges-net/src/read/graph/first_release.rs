//! Makes a topology of a graph as the first release did, for the checkpoints of that release.
//!
//! Those checkpoints refer to hosts and links by their numbers in this topology, and store a hash of it. So the result
//! of this file must never change.

use ges_core::Result;
use ges_core::fabric::{FirstReading, GreatCircle};

use super::attributes::Attributes;
use super::coordinates::{Maths, Point, place};
use super::edges::zoo_bandwidth;
use super::sketch::{LEFT_OUT, Options, Sketch, host};
use crate::read::element::Element;
use crate::read::units;
use crate::topology::builder::Builder;
use crate::{Graph, LinkSpec};

/// The maths library of this machine, which the first release used.
const PLATFORM: Maths = Maths { sin: f64::sin, cos: f64::cos, asin: f64::asin };

/// Two libraries that are right to within their last bit differ by one step at most. A great circle grows with the
/// size of each function's result, so these two give its bounds.
const LOWEST: Maths = Maths {
    sin: |angle| smaller(libm::sin(angle)),
    cos: |angle| smaller(libm::cos(angle)),
    asin: |sine| smaller(libm::asin(sine)),
};
const HIGHEST: Maths = Maths {
    sin: |angle| larger(libm::sin(angle)),
    cos: |angle| larger(libm::cos(angle)),
    asin: |sine| larger(libm::asin(sine)),
};

fn smaller(value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value.abs().next_down() }
}

fn larger(value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value.abs().next_up() }
}

/// Reads the first of `names` that the edge has, unless its value has no unit.
fn stated(facts: &Element, names: &[&str], parse: fn(&str) -> Result<f64, &'static str>) -> Result<Option<f64>> {
    let has_unit = |key: &&str| facts.get(key).is_some_and(|text| text.trim().parse::<f64>().is_err());
    facts.key_among(names)?.filter(has_unit).map(|key| facts.parse_needed(key, parse)).transpose()
}

pub(in crate::read) fn build(sketch: &Sketch, options: Options) -> Result<FirstReading<Builder>> {
    let ends = sketch.ends(&sketch.numbers()?)?;
    let places: Vec<Option<Point>> = sketch.nodes.iter().map(|node| place(&node.facts)).collect::<Result<_>>()?;
    let mut kept: Vec<bool> = places.iter().map(|place| place.is_some() || options.unlocated_delay.is_some()).collect();

    let mut graph = Graph::new();
    let mut great_circles: Vec<GreatCircle> = Vec::new();
    // Link 0 is the loopback.
    let mut next_link: usize = 1;
    for (edge, [a, b]) in sketch.edges.iter().zip(ends) {
        let links = next_link..next_link + if edge.one_way { 1 } else { 2 };
        let latency = match (stated(&edge.facts, &["latency", "delay"], units::time)?, places[a].zip(places[b])) {
            (Some(latency), _) => latency,
            (None, Some((from, to))) => {
                let [lowest, here, highest] = [LOWEST, PLATFORM, HIGHEST].map(|maths| maths.great_circle(from, to));
                great_circles.push(GreatCircle { links: links.clone(), here, anywhere: lowest..=highest });
                Maths::PORTABLE.great_circle(from, to)
            }
            (None, None) => match options.unlocated_delay {
                Some(delay) => delay.as_secs_f64(),
                None => continue,
            },
        };
        let bandwidth = stated(&edge.facts, &["bandwidth", "bw"], units::bandwidth)?.or(zoo_bandwidth(&edge.facts)?);
        let spec = LinkSpec::from_seconds(latency).bandwidth(bandwidth.unwrap_or(f64::INFINITY));
        let [source, target] = &edge.ends;
        if edge.one_way {
            graph.one_way(source, target, spec);
        } else {
            graph.link(source, target, spec);
        }
        next_link = links.end;
        kept[a] = true;
        kept[b] = true;
    }

    let mut builder = Builder::new();
    for (node, is_kept) in sketch.nodes.iter().zip(kept) {
        if is_kept {
            graph.host(host(&node.id, &mut Attributes::new(&node.facts))?);
        } else {
            builder.hosts.explain(&node.id, LEFT_OUT);
        }
    }
    graph.add_to(&mut builder, options.routing)?;
    Ok(FirstReading { network: builder, great_circles })
}
