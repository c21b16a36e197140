//! GraphML.

use ges_core::Result;
use rustc_hash::{FxHashMap, FxHashSet};

use super::element::Element;
use super::graph::{Edge, Node, Sketch, is_directed};

/// Each node and edge gets a copy of the defaults, so a small file could take all memory.
const MOST_DEFAULT_BYTES: usize = 1 << 30;

/// The attributes that a file declares for its nodes, or for its edges.
#[derive(Default)]
struct Keys<'a> {
    /// By id.
    names: FxHashMap<&'a str, &'a str>,
    /// Each after its name.
    defaults: Vec<(&'a str, &'a str)>,
}

impl<'a> Keys<'a> {
    /// `owner` is `node` or `edge`.
    fn of(root: &'a Element, owner: &str) -> Result<Self> {
        let mut keys = Self::default();
        let is_own =
            |key: &&Element| [owner, "all"].iter().any(|it| it.eq_ignore_ascii_case(key.get("for").unwrap_or("all")));
        for key in root.children_named("key").filter(is_own) {
            let id = key.need("id")?;
            let name = key.name_in("attr.name")?.unwrap_or(id);
            if let Some(other) = keys.names.insert(id, name).filter(|&other| other != name) {
                return Err(key.error(format_args!("the key {id:?} stands for both `{other}` and `{name}`")));
            }
            keys.defaults.extend(key.children_named("default").map(|default| (name, default.text.trim())));
        }
        // Some writers declare a key for one kind of item, and use it for both.
        for key in root.children_named("key") {
            let id = key.need("id")?;
            keys.names.entry(id).or_insert(key.name_in("attr.name")?.unwrap_or(id));
        }
        Ok(keys)
    }

    /// The memory for one copy of the defaults.
    fn default_bytes(&self) -> usize {
        self.defaults.iter().map(|(name, value)| size_of::<[Box<str>; 2]>() + name.len() + value.len()).sum()
    }

    /// A node or an edge, with its data as the attributes.
    fn facts(&self, item: &Element) -> Result<Element> {
        if let Some(inner) = item.children_named("graph").next() {
            return Err(inner.unsupported("a `graph` inside another"));
        }
        let mut facts = Element { name: item.name.clone(), line: item.line, ..Element::default() };
        for data in item.children_named("data") {
            let id = data.need("key")?;
            facts.attributes.push(((*self.names.get(id).unwrap_or(&id)).into(), data.text.trim().into()));
        }
        if !self.defaults.is_empty() {
            let given = facts.attributes.iter().filter(|(_, value)| !value.is_empty());
            let given: FxHashSet<_> = given.map(|(name, _)| name.to_ascii_lowercase()).collect();
            let missing = self.defaults.iter().filter(|(name, _)| !given.contains(&name.to_ascii_lowercase()));
            facts.attributes.extend(missing.map(|&(name, default)| (name.into(), default.into())));
        }
        Ok(facts)
    }
}

/// What is not known is passed over, so an `Edge` would be lost.
fn lower_names(element: &mut Element) {
    element.name.make_ascii_lowercase();
    element.attributes.iter_mut().for_each(|(key, _)| key.make_ascii_lowercase());
    element.children.iter_mut().for_each(lower_names);
}

pub(super) fn read(mut root: Element) -> Result<Sketch> {
    lower_names(&mut root);
    let (of_nodes, of_edges) = (Keys::of(&root, "node")?, Keys::of(&root, "edge")?);
    let mut graphs = root.children_named("graph");
    let graph = graphs.next().ok_or_else(|| root.error("this `graphml` has no `graph`"))?;
    if let Some(second) = graphs.next() {
        return Err(second.error("this is a second graph; keep one in each file"));
    }
    let copies = |keys: &Keys<'_>, owner| keys.default_bytes().saturating_mul(graph.children_named(owner).count());
    if copies(&of_nodes, "node").saturating_add(copies(&of_edges, "edge")) > MOST_DEFAULT_BYTES {
        return Err(graph.error("the defaults of the keys would take more than 1 GiB in all nodes and edges"));
    }
    let (directed, mut sketch) = (is_directed(graph, "edgedefault")?.unwrap_or(false), Sketch::default());
    for item in &graph.children {
        match &*item.name {
            "node" => sketch.nodes.push(Node { id: item.need("id")?.into(), facts: of_nodes.facts(item)? }),
            "edge" => sketch.edges.push(Edge {
                ends: [item.need("source")?.into(), item.need("target")?.into()],
                one_way: is_directed(item, "directed")?.unwrap_or(directed),
                facts: of_edges.facts(item)?,
            }),
            "hyperedge" | "locator" => return Err(item.unsupported(format_args!("`{}`", item.name))),
            _ => {}
        }
    }
    Ok(sketch)
}
