//! GraphML.

use ges_core::Result;
use ges_core::fabric::Reading;
use rustc_hash::{FxHashMap, FxHashSet};

use super::element::Element;
use super::graph::{Edge, Node, Sketch, is_directed};

/// Each node and edge gets a copy of the defaults, so a small file could take all memory.
const MOST_DEFAULT_BYTES: usize = 1 << 30;

/// The attributes that a file declares for its nodes, or for its edges.
#[derive(Default)]
struct Keys<'a> {
    /// The name of each attribute, by the id of its key.
    names: FxHashMap<&'a str, &'a str>,
    /// The names and the default values of the attributes that have a default.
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

    /// An item with its data as the attributes, and the data that has elements of its own as the children.
    fn data(&self, item: &Element) -> Element {
        let mut facts = Element { name: item.name.clone(), line: item.line, ..Element::default() };
        for data in item.children_named("data") {
            let Some(id) = data.get("key") else { continue };
            let name: &str = self.names.get(id).unwrap_or(&id);
            facts.attributes.push((name.into(), data.text.trim().into()));
            if !data.children.is_empty() {
                let parts = data.children.iter().map(|part| (part.name.clone(), part.text.trim().into())).collect();
                facts.children.push(Element { name: name.into(), attributes: parts, ..Element::default() });
            }
        }
        facts
    }

    /// A node or an edge, with its data, then its `further` attributes, and then the defaults.
    fn facts(&self, item: &Element, further: Vec<(Box<str>, Box<str>)>) -> Result<Element> {
        if let Some(inner) = item.children_named("graph").next() {
            return Err(inner.unsupported("a `graph` inside another"));
        }
        for data in item.children_named("data") {
            data.need("key")?;
        }
        let mut facts = self.data(item);
        let is_new = |name: &str| facts.attributes.iter().all(|(given, _)| !given.eq_ignore_ascii_case(name));
        let further: Vec<_> = further.into_iter().filter(|(name, _)| is_new(name)).collect();
        facts.attributes.extend(further);
        if !self.defaults.is_empty() {
            let given = facts.attributes.iter().filter(|(_, value)| !value.is_empty());
            let given: FxHashSet<_> = given.map(|(name, _)| name.to_ascii_lowercase()).collect();
            let missing = self.defaults.iter().filter(|(name, _)| !given.contains(&name.to_ascii_lowercase()));
            facts.attributes.extend(missing.map(|&(name, default)| (name.into(), default.into())));
        }
        Ok(facts)
    }
}

/// Puts all names in lower case. The reader skips what it does not know, so an element `Edge` would otherwise be lost.
fn lower_names(element: &mut Element) {
    element.name.make_ascii_lowercase();
    for (key, _) in &mut element.attributes {
        key.make_ascii_lowercase();
    }
    for child in &mut element.children {
        lower_names(child);
    }
}

/// The XML attributes of an item that GraphML does not define. Some writers put data there.
fn further_attributes(item: &Element) -> Vec<(Box<str>, Box<str>)> {
    let is_defined = |name: &str| ["id", "source", "target", "directed", "edgedefault"].contains(&name);
    item.attributes.iter().filter(|(name, _)| !is_defined(name)).cloned().collect()
}

/// Adds the [`further_attributes`] of a node or a graph as a child, so that they do not become properties but a warning
/// can name them.
fn with_further_attributes(mut facts: Element, item: &Element) -> Element {
    let attributes = further_attributes(item);
    if !attributes.is_empty() {
        facts.children.push(Element { attributes, ..Element::default() });
    }
    facts
}

pub(super) fn read(mut root: Element, reading: Reading) -> Result<Sketch> {
    lower_names(&mut root);
    let of_nodes = Keys::of(&root, "node")?;
    let of_edges = Keys::of(&root, "edge")?;
    let mut graphs = root.children_named("graph");
    let graph = graphs.next().ok_or_else(|| root.error("this `graphml` has no `graph`"))?;
    if let Some(second) = graphs.next() {
        return Err(second.error("this is a second graph; keep one in each file"));
    }
    let copies = |keys: &Keys<'_>, owner| keys.default_bytes().saturating_mul(graph.children_named(owner).count());
    if copies(&of_nodes, "node").saturating_add(copies(&of_edges, "edge")) > MOST_DEFAULT_BYTES {
        return Err(graph.error("the defaults of the keys would take more than 1 GiB in all nodes and edges"));
    }
    let directed = is_directed(graph, "edgedefault")?.unwrap_or(false);
    let mut sketch = Sketch { facts: with_further_attributes(of_nodes.data(graph), graph), ..Sketch::default() };
    sketch.facts.attributes.extend(of_nodes.data(&root).attributes);
    let further = |edge: &Element| if reading == Reading::First { Vec::new() } else { further_attributes(edge) };
    for item in &graph.children {
        match &*item.name {
            "node" => sketch.nodes.push(Node {
                id: item.need("id")?.into(),
                facts: with_further_attributes(of_nodes.facts(item, Vec::new())?, item),
            }),
            "edge" => sketch.edges.push(Edge {
                ends: [item.need("source")?.into(), item.need("target")?.into()],
                one_way: is_directed(item, "directed")?.unwrap_or(directed),
                facts: of_edges.facts(item, further(item))?,
            }),
            "hyperedge" | "locator" => return Err(item.unsupported(format_args!("`{}`", item.name))),
            "graph" => sketch.facts.children.push(Element { name: item.name.clone(), ..Element::default() }),
            _ => {}
        }
    }
    Ok(sketch)
}
