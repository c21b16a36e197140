//! SimGrid's clusters in the shape of a torus, a fat tree or a dragonfly.
//!
//! The nodes of a cluster have numbers: first its hosts, and then its switches.

use rustc_hash::FxHashMap;

use super::ids::{LOOPBACK, LinkId, Vertex};

/// The step from one level of a fat tree to the next.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    /// The children of each node of the upper level.
    pub children: usize,
    /// The parents of each node of the lower level.
    pub parents: usize,
    /// The cables between a child and each of its parents.
    pub cables: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Dragonfly {
    /// The number of groups, of the chassis in a group, and of the routers in a chassis.
    pub sizes: [usize; 3],
    /// The factor of the bandwidth between groups, between chassis, and between the routers of a chassis.
    pub widths: [usize; 3],
    pub hosts_per_router: usize,
}

pub(crate) enum Shape {
    /// The size of each dimension.
    Torus(Vec<usize>),
    FatTree(Vec<Level>),
    Dragonfly(Dragonfly),
}

pub(crate) struct Cable {
    pub ends: [usize; 2],
    /// The number of the cable among those between its ends.
    pub number: usize,
    /// The factor of its bandwidth.
    pub width: usize,
}

fn product(factors: impl IntoIterator<Item = usize>) -> usize {
    factors.into_iter().fold(1, usize::saturating_mul)
}

/// The digits of a number, the first of which counts fastest.
fn digits(mut number: usize, radices: impl Iterator<Item = usize>) -> Vec<usize> {
    let next_digit = |radix: usize| {
        let digit: usize = number % radix;
        number /= radix;
        digit
    };
    radices.map(next_digit).collect()
}

fn number_of(digits: &[usize], radices: impl DoubleEndedIterator<Item = usize> + ExactSizeIterator) -> usize {
    digits.iter().zip(radices).rev().fold(0, |number, (digit, radix)| number * radix + digit)
}

/// The radices of the digits that tell the nodes of one level of a fat tree apart.
fn radices(levels: &[Level], level: usize) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator {
    levels.iter().enumerate().map(move |(at, step)| if at < level { step.parents } else { step.children })
}

fn node_in_tree(levels: &[Level], level: usize, digits: &[usize]) -> usize {
    (0..level).map(|below| product(radices(levels, below))).sum::<usize>() + number_of(digits, radices(levels, level))
}

impl Dragonfly {
    fn routers(self) -> usize {
        product(self.sizes)
    }

    /// The group, the chassis and the place in it of the router with a number.
    fn place(self, router: usize) -> [usize; 3] {
        let [_, chassis, routers] = self.sizes;
        [router / routers / chassis, router / routers % chassis, router % routers]
    }

    fn node(self, [group, chassis, router]: [usize; 3]) -> usize {
        self.routers() * self.hosts_per_router + (group * self.sizes[1] + chassis) * self.sizes[2] + router
    }
}

impl Shape {
    /// The number of hosts. Like the two others below, it is `usize::MAX` if it overflows.
    pub fn hosts(&self) -> usize {
        match self {
            Self::Torus(sizes) => product(sizes.iter().copied()),
            Self::FatTree(levels) => product(radices(levels, 0)),
            Self::Dragonfly(shape) => shape.routers().saturating_mul(shape.hosts_per_router),
        }
    }

    pub fn nodes(&self) -> usize {
        match self {
            Self::Torus(_) => self.hosts(),
            Self::FatTree(levels) => {
                (0..=levels.len()).map(|level| product(radices(levels, level))).fold(0, usize::saturating_add)
            }
            Self::Dragonfly(shape) => self.hosts().saturating_add(shape.routers()),
        }
    }

    /// A number that is no less than that of the cables.
    pub fn most_cables(&self) -> usize {
        match self {
            Self::Torus(sizes) => self.hosts().saturating_mul(sizes.iter().filter(|size| **size > 1).count()),
            Self::FatTree(levels) => {
                let above =
                    |(at, step): (usize, &Level)| product(radices(levels, at).chain([step.parents, step.cables]));
                levels.iter().enumerate().map(above).fold(0, usize::saturating_add)
            }
            Self::Dragonfly(shape) => {
                let neighbours: usize = shape.sizes[1].saturating_add(shape.sizes[2]);
                self.hosts().saturating_add(shape.routers().saturating_mul(neighbours) / 2)
            }
        }
    }

    pub fn cables(&self) -> Vec<Cable> {
        let mut cables: Vec<Cable> = Vec::new();
        let mut add = |ends: [usize; 2], number: usize, width: usize| cables.push(Cable { ends, number, width });
        match self {
            Self::Torus(sizes) => {
                for (host, dimension) in (0..self.hosts()).flat_map(|host| (0..sizes.len()).map(move |at| (host, at))) {
                    let mut next: Vec<usize> = digits(host, sizes.iter().copied());
                    next[dimension] = (next[dimension] + 1) % sizes[dimension];
                    // A ring of two has one cable.
                    if next[dimension] > 0 || sizes[dimension] > 2 {
                        add([host, number_of(&next, sizes.iter().copied())], 0, 1);
                    }
                }
            }
            Self::FatTree(levels) => {
                for (level, step) in levels.iter().enumerate() {
                    for child in 0..product(radices(levels, level)) {
                        let mut digits: Vec<usize> = digits(child, radices(levels, level));
                        let child: usize = node_in_tree(levels, level, &digits);
                        for choice in 0..step.parents * step.cables {
                            digits[level] = choice % step.parents;
                            add([child, node_in_tree(levels, level + 1, &digits)], choice / step.parents, 1);
                        }
                    }
                }
            }
            Self::Dragonfly(shape) => {
                let [blue, black, green] = shape.widths;
                for host in 0..self.hosts() {
                    add([host, shape.node(shape.place(host / shape.hosts_per_router))], 0, 1);
                }
                for place @ [group, chassis, router] in (0..shape.routers()).map(|router| shape.place(router)) {
                    let mut join =
                        |other: [usize; 3], width: usize| add([place, other].map(|end| shape.node(end)), 0, width);
                    (router + 1..shape.sizes[2]).for_each(|other| join([group, chassis, other], green));
                    (chassis + 1..shape.sizes[1]).for_each(|other| join([group, other, router], black));
                    if chassis == 0 && group < router && router < shape.sizes[0] {
                        join([router, 0, group], blue);
                    }
                }
            }
        }
        cables
    }

    /// Calls `step` with each node that a route comes to and the number of the cable that leads there. A node may come twice in a row.
    fn walk(&self, [from, to]: [usize; 2], mut step: impl FnMut(usize, usize)) {
        match self {
            Self::Torus(sizes) => {
                let [mut at, goal] = [from, to].map(|host| digits(host, sizes.iter().copied()));
                for (dimension, &size) in sizes.iter().enumerate() {
                    let goes_up: bool = 2 * ((goal[dimension] + size - at[dimension]) % size) <= size;
                    while at[dimension] != goal[dimension] {
                        at[dimension] = (at[dimension] + if goes_up { 1 } else { size - 1 }) % size;
                        step(number_of(&at, sizes.iter().copied()), 0);
                    }
                }
            }
            Self::FatTree(levels) => {
                let [mut at, goal] = [from, to].map(|host| digits(host, radices(levels, 0)));
                let top: usize = (1..levels.len()).find(|&level| at[level..] == goal[level..]).unwrap_or(levels.len());
                let mut spread: usize = to;
                for (level, Level { parents, cables, .. }) in levels[..top].iter().enumerate() {
                    at[level] = spread % parents;
                    spread /= parents;
                    step(node_in_tree(levels, level + 1, &at), spread % cables);
                }
                for level in (0..top).rev() {
                    at[level] = goal[level];
                    step(node_in_tree(levels, level, &at), from % levels[level].cables);
                }
            }
            Self::Dragonfly(shape) => {
                let [start @ [group, chassis, _], end @ [other, _, router]] =
                    [from, to].map(|host| shape.place(host / shape.hosts_per_router));
                let between: &[[usize; 3]] = if group == other {
                    &[[group, chassis, router]]
                } else {
                    &[[group, chassis, other], [group, 0, other], [other, 0, group], [other, 0, router]]
                };
                [&start].into_iter().chain(between).chain([&end]).for_each(|&place| step(shape.node(place), 0));
                step(to, 0);
            }
        }
    }
}

pub(crate) struct Cabled {
    pub shape: Shape,
    /// The link from one node to another, by the two nodes and the number of the cable.
    pub links: FxHashMap<[u32; 3], LinkId>,
    /// The limiter of each node, if the cluster has those.
    pub limiters: Vec<LinkId>,
    /// The loopback of each host, if the cluster has those.
    pub loopbacks: Vec<LinkId>,
}

impl Cabled {
    pub(super) fn route(&self, ends: [Vertex; 2], out: &mut Vec<LinkId>) -> Option<()> {
        let [from, to] = ends.map(|host| host as usize);
        let implicit: Option<&LinkId> = matches!(self.shape, Shape::Torus(_)).then_some(&LOOPBACK);
        if let Some(&loopback) = self.loopbacks.get(from).or(implicit).filter(|_| from == to) {
            out.push(loopback);
            return Some(());
        }
        let mut at: usize = from;
        out.extend(self.limiters.get(at));
        self.shape.walk([from, to], |next, cable| {
            if next != at {
                out.push(self.links[&[at, next, cable].map(|number| number as u32)]);
                out.extend(self.limiters.get(next));
                at = next;
            }
        });
        Some(())
    }
}
