//! How long edges are: by the coordinates of their ends, or by the length that they state.

use ges_core::{Error, Result};

use super::attributes::{Attributes, bare_number, is_missing};
use super::sketch::Sketch;
use crate::read::element::Element;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// The speed of light in fibre.
pub(super) const KM_PER_SECOND: f64 = 200_000.0;

const LATITUDE: [&str; 2] = ["latitude", "lat"];
const LONGITUDE: [&str; 4] = ["longitude", "lon", "long", "lng"];
/// TopoHub's key for the length of an edge.
pub(super) const LENGTH: [&str; 1] = ["dist"];

/// A latitude and a longitude in degrees, or a point of a plane that is written under their keys.
pub(super) type Point = [f64; 2];

/// The functions that a great circle needs. Unlike the square root, their results differ between maths libraries.
pub(super) struct Maths {
    pub sin: fn(f64) -> f64,
    pub cos: fn(f64) -> f64,
    pub asin: fn(f64) -> f64,
}

impl Maths {
    /// The functions of `libm`, which give the same bits on every machine.
    pub const PORTABLE: Self = Self { sin: libm::sin, cos: libm::cos, asin: libm::asin };

    /// The seconds that light takes along the great circle.
    pub fn great_circle(&self, a: Point, b: Point) -> f64 {
        let [[lat_a, lon_a], [lat_b, lon_b]] = [a, b].map(|point| point.map(f64::to_radians));
        let haversine = |angle: f64| {
            let sine = (self.sin)(angle / 2.0);
            sine * sine
        };
        let share = haversine(lat_b - lat_a) + (self.cos)(lat_a) * (self.cos)(lat_b) * haversine(lon_b - lon_a);
        2.0 * EARTH_RADIUS_KM * (self.asin)(share.clamp(0.0, 1.0).sqrt()) / KM_PER_SECOND
    }
}

/// The place of a node on the globe, if it has one.
pub(super) fn place(facts: &Element) -> Result<Option<Point>> {
    let angle = |names: &[&str], most: f64, wanted: &'static str| {
        let degrees = |text: &str| match text.parse::<f64>() {
            Ok(degrees) if degrees.abs() <= most => Ok(Some(degrees)),
            Ok(degrees) if degrees.is_nan() => Ok(None),
            _ if is_missing(text) => Ok(None),
            _ => Err(wanted),
        };
        facts.key_among(names)?.map_or(Ok(None), |key| facts.parse_needed(key, degrees))
    };
    let latitude = angle(&LATITUDE, 90.0, "degrees, from -90 to 90")?;
    let longitude = angle(&LONGITUDE, 360.0, "degrees, from -360 to 360")?;
    Ok(latitude.zip(longitude).map(Point::from))
}

pub(super) fn length(value: &str) -> Option<f64> {
    bare_number(value).filter(|&length| length >= 0.0)
}

/// What the coordinates say of the unit of the lengths that edges state.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lengths {
    Kilometres,
    /// There are no great circles to compare the lengths with.
    Unknown,
    /// The lengths do not fit the great circles, and are not used.
    Other,
}

pub(super) struct Coordinates {
    /// The point of each node.
    points: Vec<Option<Point>>,
    /// The first reason why the points are no places on the globe. It matters only if an edge needs them.
    pub flaw: Option<Error>,
    pub lengths: Lengths,
}

impl Coordinates {
    pub fn new(sketch: &Sketch, ends: &[[usize; 2]]) -> Self {
        let point = |facts: &Element| {
            let number = |names: &[&str]| bare_number(Attributes::new(facts).find(names)?.1);
            Some([number(&LATITUDE)?, number(&LONGITUDE)?])
        };
        let points = sketch.nodes.iter().map(|node| point(&node.facts)).collect();
        let flaw = sketch.nodes.iter().find_map(|node| place(&node.facts).err());
        let mut coordinates = Self { points, flaw, lengths: Lengths::Unknown };
        if coordinates.flaw.is_none() {
            coordinates.lengths = coordinates.judge_lengths(sketch, ends);
        }
        coordinates
    }

    fn judge_lengths(&self, sketch: &Sketch, ends: &[[usize; 2]]) -> Lengths {
        let mut stated: f64 = 0.0;
        let mut on_globe: f64 = 0.0;
        let mut on_plane: f64 = 0.0;
        for (edge, &[a, b]) in sketch.edges.iter().zip(ends) {
            let own = Attributes::new(&edge.facts).find(&LENGTH).and_then(|(_, value)| length(value));
            if let (Some(own), Some(a), Some(b)) = (own, self.points[a], self.points[b]) {
                stated += own;
                on_globe += Maths::PORTABLE.great_circle(a, b) * KM_PER_SECOND;
                on_plane += libm::hypot(a[0] - b[0], a[1] - b[1]);
            }
        }
        if on_plane == 0.0 || (stated - on_plane).abs() <= 0.01 * on_plane {
            Lengths::Unknown
        } else if (0.9 * on_globe..=3.0 * on_globe).contains(&stated) {
            // A cable is no shorter than the great circle, and seldom more than twice as long.
            Lengths::Kilometres
        } else {
            Lengths::Other
        }
    }

    pub fn has(&self, node: usize) -> bool {
        self.points[node].is_some()
    }

    /// The seconds that light takes between two nodes, if both have a place on the globe.
    pub fn great_circle(&self, [a, b]: [usize; 2]) -> Option<f64> {
        let ends = self.points[a].zip(self.points[b]).filter(|_| self.flaw.is_none());
        ends.map(|(a, b)| Maths::PORTABLE.great_circle(a, b))
    }
}
