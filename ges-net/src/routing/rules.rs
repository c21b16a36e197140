//! Zones whose routes follow from arithmetic. Their vertices are all nodes.

use super::ids::{LinkId, Vertex, Ways};

/// A cluster: each host has its own way up and down, and all may share a backbone.
pub(crate) struct Star {
    /// The member at each vertex.
    pub members: Vec<Member>,
    pub backbone: Option<LinkId>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Member {
    /// The member's links up and down. A router needs none, since it sits beyond the backbone.
    pub ways: Option<Ways>,
    /// A link that limits both ways together.
    pub limiter: Option<LinkId>,
    pub loopback: Option<LinkId>,
    pub is_router: bool,
}

impl Star {
    pub(super) fn route(&self, [from, to]: [Vertex; 2], out: &mut Vec<LinkId>) -> Option<()> {
        if let Some(loopback) = self.members[from as usize].loopback.filter(|_| from == to) {
            out.push(loopback);
            return Some(());
        }
        let leg = |vertex: Vertex, way: usize| match self.members[vertex as usize] {
            Member { ways: Some(ways), limiter, .. } => Some([limiter, Some(ways[way]), self.backbone]),
            member => member.is_router.then_some([None; 3]),
        };
        let start = out.len();
        for link in leg(from, 0)?.into_iter().chain(leg(to, 1)?.into_iter().rev()).flatten() {
            if !out[start..].contains(&link) {
                out.push(link);
            }
        }
        Some(())
    }
}

pub(crate) struct Torus {
    /// The size of each dimension, which is at least 2.
    pub sizes: Vec<usize>,
    /// By host and then by dimension, the link to the next host.
    pub links: Vec<Ways>,
}

impl Torus {
    /// The size of each dimension, and the difference between the numbers of neighbours in it.
    fn dimensions(&self) -> impl Iterator<Item = (usize, usize)> {
        self.sizes.iter().scan(1, |stride, &size| Some((size, std::mem::replace(stride, *stride * size))))
    }

    /// The next host in each dimension. A ring of two has only one link.
    pub fn onward(&self, host: usize) -> impl Iterator<Item = Option<usize>> {
        self.dimensions().map(move |(size, stride)| match host / stride % size {
            at if at + 1 < size => Some(host + stride),
            at => (size > 2).then_some(host - at * stride),
        })
    }

    pub(super) fn route(&self, [from, to]: [Vertex; 2], out: &mut Vec<LinkId>) -> Option<()> {
        let mut host = from as usize;
        for (dimension, (size, stride)) in self.dimensions().enumerate() {
            let mut at = host / stride % size;
            let goal = to as usize / stride % size;
            let row = host - at * stride;
            let link = |at: usize| self.links[(row + at * stride) * self.sizes.len() + dimension];
            let up = if size == 2 { at == 0 } else { 2 * ((goal + size - at) % size) <= size };
            while at != goal {
                let next = if up { (at + 1) % size } else { (at + size - 1) % size };
                out.push(if up { link(at)[0] } else { link(next)[1] });
                at = next;
            }
            host = row + goal * stride;
        }
        Some(())
    }
}

pub(crate) struct FatTree {
    /// Half the ports of a switch.
    pub half: usize,
    /// The links up from the hosts, the edge switches and the aggregation switches, by switch and then by port.
    pub layers: [Vec<Ways>; 3],
}

impl FatTree {
    pub(super) fn route(&self, ends: [Vertex; 2], out: &mut Vec<LinkId>) -> Option<()> {
        let half = self.half;
        let [from, to] = ends.map(|host| host as usize);
        let agg = to % half;
        let core = to / half % half;
        let way_up = |host: usize| [host, host / half * half + agg, (host / (half * half) * half + agg) * half + core];
        let height =
            1 + usize::from(from / half != to / half) + usize::from(from / (half * half) != to / (half * half));
        out.extend((0..height).map(|layer| self.layers[layer][way_up(from)[layer]][0]));
        out.extend((0..height).rev().map(|layer| self.layers[layer][way_up(to)[layer]][1]));
        Some(())
    }
}
