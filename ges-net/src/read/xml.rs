//! XML, as `quick-xml` reads it. That crate fetches nothing, and knows only the five entities that XML predefines.

use ges_core::Result;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::element::{Element, TreeBuilder, error_at};

const NO_ENTITIES: &str = "entities are never expanded, so write out the value, and `&` as `&amp;`";

/// The root element.
pub(super) fn parse(text: &str) -> Result<Element> {
    let mut reader = Reader::from_str(text);
    let mut tree = TreeBuilder::new(text);
    loop {
        let line = tree.line(reader.buffer_position() as usize);
        let event = reader.read_event();
        match event.map_err(|cause| error_at(tree.line(reader.error_position() as usize), cause))? {
            Event::Start(tag) => open(&mut tree, &tag, line)?,
            Event::Empty(tag) => {
                open(&mut tree, &tag, line)?;
                tree.close(line)?;
            }
            Event::End(_) => tree.close(line)?,
            Event::Text(text) if text.trim().is_empty() && tree.current().text.is_empty() => {}
            Event::Text(text) => tree.current().text += &text,
            Event::CData(text) => tree.current().text += &text,
            Event::GeneralRef(name) => {
                let written = format!("&{};", &*name);
                let meant =
                    unescape(&written).map_err(|_| error_at(line, format_args!("`{written}`: {NO_ENTITIES}")))?;
                tree.current().text += &meant;
            }
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_) => {}
            Event::Eof => break,
        }
    }
    let mut roots = tree.finish()?.children.into_iter();
    match (roots.next(), roots.next()) {
        (Some(root), None) => Ok(root),
        (_, Some(second)) => Err(second.error(format_args!("`{}` comes after the end of the document", second.name))),
        (None, _) => Err(error_at(1, "the document has no elements")),
    }
}

fn open(tree: &mut TreeBuilder<'_>, tag: &BytesStart<'_>, line: usize) -> Result<()> {
    tree.open(tag.local_name().into_inner(), line)?;
    for attribute in tag.attributes() {
        let attribute =
            attribute.map_err(|cause| error_at(line, format_args!("in `{}`, {cause}", tree.current().name)))?;
        let key = attribute.key.into_inner();
        let written = &attribute.value;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
        let value = value.map_err(|_| error_at(line, format_args!("`{key}` is {written:?}: {NO_ENTITIES}")))?;
        tree.current().attributes.push((key.into(), value.into()));
    }
    Ok(())
}
