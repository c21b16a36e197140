//! Looks for the last bits of the great circles with which a network has a given hash.
//!
//! The search starts from this machine's values. It tries all other values for one edge, then for any two, and so on.
//! Two maths libraries of one family differ in about one edge of 400, so it finds their hash early. To rule a hash
//! out, it must try every combination, which is possible only for a few edges.

use ges_core::fabric::GreatCircle;
use ges_core::wire;

/// The search gives up when it has hashed this many bytes, which takes a fraction of a second.
const MOST_BYTES: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Search {
    Found,
    /// No maths library gives that hash.
    RuledOut,
    /// Too many combinations are left to try.
    GivenUp,
}

struct Searcher<'a> {
    bytes: Vec<u8>,
    /// Gives the position of a link's latency in `bytes`.
    position: &'a dyn Fn(usize) -> usize,
    wanted: u64,
    tries_left: usize,
}

impl Searcher<'_> {
    fn set(&mut self, circle: &GreatCircle, bits: u64) {
        for link in circle.links.clone() {
            let at = (self.position)(link);
            self.bytes[at..at + size_of::<u64>()].copy_from_slice(&bits.to_le_bytes());
        }
    }

    /// Tries every way to give exactly `changes` of the `circles` another value than this machine's.
    fn vary(&mut self, circles: &[&GreatCircle], changes: usize) -> Search {
        if changes == 0 {
            if self.tries_left == 0 {
                return Search::GivenUp;
            }
            self.tries_left -= 1;
            return if wire::checksum(&self.bytes) == self.wanted { Search::Found } else { Search::RuledOut };
        }
        for (at, circle) in circles.iter().enumerate().take(circles.len() + 1 - changes) {
            // Neighbouring numbers that are not negative have neighbouring bits.
            let candidates = circle.anywhere.start().to_bits()..=circle.anywhere.end().to_bits();
            for bits in candidates.filter(|&bits| bits != circle.here.to_bits()) {
                self.set(circle, bits);
                match self.vary(&circles[at + 1..], changes - 1) {
                    Search::RuledOut => {}
                    end => return end,
                }
            }
            self.set(circle, circle.here.to_bits());
        }
        Search::RuledOut
    }
}

pub(super) fn search(
    bytes: Vec<u8>,
    circles: &[GreatCircle],
    position: &dyn Fn(usize) -> usize,
    wanted: u64,
) -> Search {
    let tries_left = (MOST_BYTES / bytes.len().max(1)).max(1);
    let mut searcher = Searcher { bytes, position, wanted, tries_left };
    for circle in circles {
        searcher.set(circle, circle.here.to_bits());
    }
    let is_uncertain = |circle: &&GreatCircle| circle.anywhere != (circle.here..=circle.here);
    let uncertain: Vec<&GreatCircle> = circles.iter().filter(is_uncertain).collect();
    let mut ends = (0..=uncertain.len()).map(|changes| searcher.vary(&uncertain, changes));
    ends.find(|&end| end != Search::RuledOut).unwrap_or(Search::RuledOut)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Searches among `count` latencies of 1 s, give or take two bits, for those that are `offsets` bits away.
    fn search_for(count: usize, offsets: &[i64], padding: usize) -> Search {
        let moved = |offset: i64| f64::from_bits(1_f64.to_bits().wrapping_add_signed(offset));
        let circle = |link| GreatCircle { links: link..link + 1, here: 1.0, anywhere: moved(-2)..=moved(2) };
        let latencies = (0..count).map(|link| moved(offsets.get(link).copied().unwrap_or(0)));
        let mut bytes = Vec::from_iter(latencies.flat_map(f64::to_le_bytes));
        bytes.resize(bytes.len() + padding, 0);
        let circles = Vec::from_iter((0..count).map(circle));
        search(vec![0; bytes.len()], &circles, &|link| 8 * link, wire::checksum(&bytes))
    }

    #[test]
    fn a_few_edges_are_searched_through() {
        for offsets in [[0, 0, 0, 0], [0, 0, 0, 2], [-2, 0, 1, 0], [2, -2, -1, 1]] {
            assert_eq!(search_for(4, &offsets, 0), Search::Found, "{offsets:?}");
        }
        assert_eq!(search_for(4, &[0, 3], 0), Search::RuledOut);
    }

    #[test]
    fn of_many_edges_only_a_few_may_differ() {
        assert_eq!(search_for(100, &[0, 1, 0, -2], 0), Search::Found);
        assert_eq!(search_for(100, &[1; 100], 1 << 20), Search::GivenUp);
    }
}
