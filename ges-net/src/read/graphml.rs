//! GraphML.

use ges_core::Result;
use rustc_hash::FxHashMap;

use super::element::Element;
use super::graph::{Edge, Node, Sketch};

/// The attributes that a file declares.
struct Keys<'a> {
    /// By id.
    names: FxHashMap<&'a str, &'a str>,
    /// What each is for, its name, and its default.
    defaults: Vec<(&'a str, &'a str, &'a str)>,
}

impl<'a> Keys<'a> {
    fn of(root: &'a Element) -> Result<Self> {
        let mut keys = Self { names: FxHashMap::default(), defaults: Vec::new() };
        for key in root.children_named("key") {
            let (id, owner) = (key.need("id")?, key.get("for").unwrap_or("all"));
            let name = key.get("attr.name").unwrap_or(id);
            keys.names.insert(id, name);
            keys.defaults.extend(key.children_named("default").map(|default| (owner, name, default.text.trim())));
        }
        Ok(keys)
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
        for &(owner, name, default) in &self.defaults {
            if (owner == "all" || *owner == *item.name) && facts.get(name).is_none() {
                facts.attributes.push((name.into(), default.into()));
            }
        }
        Ok(facts)
    }
}

pub(super) fn read(root: &Element) -> Result<Sketch> {
    let (keys, mut graphs) = (Keys::of(root)?, root.children_named("graph"));
    let graph = graphs.next().ok_or_else(|| root.error("this `graphml` has no `graph`"))?;
    if let Some(second) = graphs.next() {
        return Err(second.error("this is a second graph; keep one in each file"));
    }
    let (directed, mut sketch) = (graph.get("edgedefault") == Some("directed"), Sketch::default());
    for item in &graph.children {
        match &*item.name {
            "node" => sketch.nodes.push(Node { id: item.need("id")?.into(), facts: keys.facts(item)? }),
            "edge" => sketch.edges.push(Edge {
                ends: [item.need("source")?.into(), item.need("target")?.into()],
                one_way: item.get("directed").map_or(directed, |directed| ["true", "1"].contains(&directed)),
                facts: keys.facts(item)?,
            }),
            "hyperedge" | "locator" => return Err(item.unsupported(format_args!("`{}`", item.name))),
            _ => {}
        }
    }
    Ok(sketch)
}
