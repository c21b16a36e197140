//! A sparse mesh, like the backbone of a country, and its shortest paths.

use std::collections::VecDeque;

use ges::prelude::*;

/// Two nodes that a link may join.
type Pair = (usize, usize);

/// The neighbours of each node.
pub struct Graph(Vec<Vec<usize>>);

impl Graph {
    /// Puts the nodes at random places in a square, and numbers them from west to east. The shortest links that connect
    /// them all come first, and then the shortest others, until there are so many `links`.
    pub fn random(nodes: usize, links: usize) -> Self {
        let mut places: Vec<[i64; 2]> =
            (0..nodes).map(|_| [(); 2].map(|()| rng().random_range(0..1_000_000))).collect();
        places.sort_unstable();
        let mut pairs: Vec<Pair> = (0..nodes).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
        pairs.sort_by_key(|&(a, b)| (places[a][0] - places[b][0]).pow(2) + (places[a][1] - places[b][1]).pow(2));

        // This is Kruskal's algorithm, with a label for each connected part.
        let mut parts: Vec<usize> = (0..nodes).collect();
        let (tree, others): (Vec<Pair>, Vec<Pair>) = pairs.into_iter().partition(|&(a, b)| {
            let [kept, joined]: [usize; 2] = [parts[a], parts[b]];
            if kept != joined {
                parts.iter_mut().filter(|part| **part == joined).for_each(|part| *part = kept);
            }
            kept != joined
        });
        let mut neighbours: Vec<Vec<usize>> = vec![Vec::new(); nodes];
        for (a, b) in tree.into_iter().chain(others).take(links) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        Self(neighbours)
    }

    pub fn neighbours(&self, node: usize) -> &[usize] {
        &self.0[node]
    }

    /// For each destination, the position among the node's neighbours of the first on a path with the fewest links.
    pub fn routing_table(&self, node: usize) -> Vec<u16> {
        let mut table: Vec<Option<u16>> = vec![None; self.0.len()];
        table[node] = Some(0);
        let mut reached: VecDeque<(usize, u16)> = self.0[node].iter().copied().zip(0..).collect();
        while let Some((other, first_hop)) = reached.pop_front() {
            if table[other].is_none() {
                table[other] = Some(first_hop);
                reached.extend(self.0[other].iter().map(|&next| (next, first_hop)));
            }
        }
        table.into_iter().map(|first_hop| first_hop.expect("the mesh is connected")).collect()
    }
}
