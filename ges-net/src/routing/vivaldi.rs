//! A zone in which the latency between two nodes follows from their coordinates.

use super::ids::{Vertex, Walk, Ways};

/// The search for a point's nearest neighbour looks at so many points on each side.
const MOST_NEIGHBOURS: usize = 64;

/// A place in a plane and a height above it, all in milliseconds.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    pub height: f64,
}

impl Point {
    fn distance_in_plane(self, other: Self) -> f64 {
        let [x, y] = [self.x - other.x, self.y - other.y];
        (x * x + y * y).sqrt()
    }
}

pub(crate) struct Vivaldi {
    /// The point of each vertex.
    pub points: Vec<Point>,
    /// The links up and down of each vertex that has any.
    pub ways: Vec<Option<Ways>>,
}

impl Vivaldi {
    pub(super) fn route(&self, ends: [Vertex; 2], out: &mut Walk) -> Option<()> {
        let [from, to] = ends.map(|vertex| vertex as usize);
        out.links.extend(self.ways[from].map(|[up, _]| up));
        out.links.extend(self.ways[to].map(|[_, down]| down));
        let [from, to] = [self.points.get(from)?, self.points.get(to)?];
        out.latency += (from.distance_in_plane(*to) + from.height.abs() + to.height.abs()) / 1000.0;
        Some(())
    }

    /// Some seconds for each vertex, such that the latency between any two is at least the sum of theirs.
    pub fn least_shares(&self) -> Vec<f64> {
        let mut order: Vec<usize> = (0..self.points.len()).collect();
        order.sort_by(|&a, &b| self.points[a].x.total_cmp(&self.points[b].x));
        let mut shares: Vec<f64> = vec![0.0; order.len()];
        for (at, &vertex) in order.iter().enumerate() {
            let own: Point = self.points[vertex];
            // The points beyond those that are looked at are at least as far as they are along x.
            let distance = |(rank, &other): (usize, &usize)| match self.points[other] {
                other if rank < MOST_NEIGHBOURS => own.distance_in_plane(other),
                other => (own.x - other.x).abs(),
            };
            let right = order[at + 1..].iter().enumerate().take(MOST_NEIGHBOURS + 1).map(distance);
            let left = order[..at].iter().rev().enumerate().take(MOST_NEIGHBOURS + 1).map(distance);
            let nearest: f64 = left.chain(right).reduce(f64::min).unwrap_or(0.0);
            shares[vertex] = (nearest / 2.0 + own.height.abs()) / 1000.0;
        }
        shares
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn no_latency_is_below_the_shares_of_its_ends() {
        let mut dice = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut point =
            || Point { x: dice.random(), y: dice.random_range(0.0..900.0), height: dice.random_range(-1.0..1.0) };
        let zone = Vivaldi { points: (0..300).map(|_| point()).collect(), ways: vec![None; 300] };
        let shares = zone.least_shares();
        assert!(shares.iter().zip(&zone.points).all(|(share, point)| *share > point.height.abs() / 1000.0));
        for (from, to) in (0..300).flat_map(|from| (0..from).map(move |to| (from, to))) {
            let mut walk = Walk { links: Vec::new(), latency: 0.0 };
            zone.route([from, to], &mut walk).unwrap();
            assert!(shares[from as usize] + shares[to as usize] <= walk.latency + 1e-15);
        }
    }
}
